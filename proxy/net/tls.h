/* TLS contexts for both sides, and TLS failures in plain words. */
#ifndef PROXY_NET_TLS_H
#define PROXY_NET_TLS_H

#include "proxy/config/config.h"

#include <openssl/types.h>

/* Both return NULL on failure. Release a context with SSL_CTX_free(). */

/* Verifies servers against the system's authorities and those of `ca_file`, which may be NULL. */
SSL_CTX *tls_client_context(const char *ca_file, struct error *error_r);

/* Serves the configured certificate, or else the one kept in the state folder (leaf.h). */
SSL_CTX *tls_server_context(const struct config *config, struct error *error_r);

/* Makes the handshake fail unless the certificate is for `host`, a name or an address. */
bool tls_expect_host(SSL *ssl, const char *host);

/* Says why a call on `ssl` gave SSL_ERROR_SSL, and empties OpenSSL's error queue. */
void tls_explain_failure(const SSL *ssl, struct error *error_r);

/* OpenSSL's words for its oldest queued error. Empties the queue. */
const char *tls_library_error(void);

#endif
