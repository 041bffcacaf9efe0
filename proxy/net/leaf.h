/* The self-signed certificate that is served when none is configured. */
#ifndef PROXY_NET_LEAF_H
#define PROXY_NET_LEAF_H

#include "proxy/config/config.h"

/* In the state folder. The certificate is what clients are told to trust. */
#define LEAF_CERTIFICATE_FILE "tls-certificate.pem"
#define LEAF_KEY_FILE "tls-key.pem"

/*
 * Makes the two files if they are missing. The certificate is made anew, on the same key, only
 * when it has expired or lacks one of `tls_names`: clients pin it.
 */
bool leaf_ensure(const struct config *config, struct error *error_r);

#endif
