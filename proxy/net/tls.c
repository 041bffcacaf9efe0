/* TLS contexts, and what to tell the user when a handshake fails. */
#include "proxy/net/tls.h"

#include "proxy/net/leaf.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

const char *tls_library_error(void)
{
	unsigned long code = ERR_get_error();
	const char *reason = ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code))
						    : ERR_reason_error_string(code);

	ERR_clear_error();
	return reason != NULL ? reason : "unknown error";
}

static SSL_CTX *context_new(const SSL_METHOD *method, struct error *error_r)
{
	SSL_CTX *context = SSL_CTX_new(method);

	/* RFC 8996. The system's own configuration may ask for more. */
	if (context == NULL || (SSL_CTX_get_min_proto_version(context) < TLS1_2_VERSION &&
				!SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION))) {
		error_set(error_r, "cannot set up TLS: %s", tls_library_error());
		SSL_CTX_free(context);
		return NULL;
	}
	/* IMAP and SMTP frame their own data, so a missing close_notify hides no truncation. */
	SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF |
					     SSL_OP_CLEANSE_PLAINTEXT);
	SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE |
					  SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
					  SSL_MODE_RELEASE_BUFFERS);
	SSL_CTX_set_read_ahead(context, 1);
	SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
	return context;
}

static bool load_authorities(SSL_CTX *context, const char *ca_file, struct error *error_r)
{
	if (!SSL_CTX_set_default_verify_paths(context))
		return error_set(error_r, "cannot load the system's certificate authorities: %s",
				 tls_library_error());
	if (ca_file != NULL && !SSL_CTX_load_verify_file(context, ca_file))
		return error_set(error_r,
				 "cannot load ca_file %s: %s; it must be a readable file of PEM "
				 "certificates",
				 ca_file, tls_library_error());
	return true;
}

SSL_CTX *tls_client_context(const char *ca_file, struct error *error_r)
{
	SSL_CTX *context = context_new(TLS_client_method(), error_r);

	if (context == NULL || !load_authorities(context, ca_file, error_r)) {
		SSL_CTX_free(context);
		return NULL;
	}
	SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
	/* What ca_file holds is trusted, whether or not it is a root. */
	X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
	return context;
}

/* OpenSSL would otherwise prompt on the terminal, and block the loop during a reload. */
static int refuse_passphrase(char *passphrase, int size, int writing, void *context)
{
	(void)passphrase, (void)size, (void)writing, (void)context;
	return -1;
}

static bool load_identity(SSL_CTX *context, const char *certificate, const char *key,
			  struct error *error_r)
{
	SSL_CTX_set_default_passwd_cb(context, refuse_passphrase);
	if (!SSL_CTX_use_certificate_chain_file(context, certificate))
		return error_set(
			error_r,
			"cannot load the TLS certificate %s: %s; it must be a readable PEM "
			"file, with the server's own certificate first",
			certificate, tls_library_error());
	if (!SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) ||
	    !SSL_CTX_check_private_key(context))
		return error_set(error_r,
				 "cannot load the TLS key %s: %s; it must be a readable PEM file, "
				 "with no passphrase, of the key that belongs to %s",
				 key, tls_library_error(), certificate);
	return true;
}

static bool load_leaf(SSL_CTX *context, const struct config *config, struct error *error_r)
{
	char *certificate = xasprintf("%s/" LEAF_CERTIFICATE_FILE, config->state_dir);
	char *key = xasprintf("%s/" LEAF_KEY_FILE, config->state_dir);
	bool loaded =
		leaf_ensure(config, error_r) && load_identity(context, certificate, key, error_r);

	free(certificate);
	free(key);
	return loaded;
}

SSL_CTX *tls_server_context(const struct config *config, struct error *error_r)
{
	SSL_CTX *context = context_new(TLS_server_method(), error_r);
	bool loaded;

	if (context == NULL)
		return NULL;
	if (config->tls_certificate != NULL)
		loaded = load_identity(context, config->tls_certificate, config->tls_key, error_r);
	else
		loaded = load_leaf(context, config, error_r);
	if (!loaded) {
		SSL_CTX_free(context);
		return NULL;
	}
	return context;
}

bool tls_expect_host(SSL *ssl, const char *host)
{
	/* RFC 6066 3: an address is never sent as the server name. */
	if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host))
		return true;
	/* RFC 7817 3: a wildcard is a whole label. */
	SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
	return SSL_set1_host(ssl, host) && SSL_set_tlsext_host_name(ssl, host);
}

static const char *verification_remedy(long result)
{
	switch (result) {
	case X509_V_ERR_HOSTNAME_MISMATCH:
	case X509_V_ERR_IP_ADDRESS_MISMATCH:
		return "the upstream URL must use a host name that the certificate lists";
	case X509_V_ERR_CERT_HAS_EXPIRED:
	case X509_V_ERR_CERT_NOT_YET_VALID:
		return "check this machine's clock, or have the certificate renewed";
	default:
		return "if the server has a private authority, name its certificate in ca_file";
	}
}

void tls_explain_failure(const SSL *ssl, struct error *error_r)
{
	long verified = SSL_get_verify_result(ssl);
	unsigned long code = ERR_peek_error();
	const char *cause = tls_library_error();

	if (verified != X509_V_OK)
		error_set(error_r, "the server's certificate is not trusted (%s); %s",
			  X509_verify_cert_error_string(verified), verification_remedy(verified));
	else if (ERR_GET_LIB(code) == ERR_LIB_SSL &&
		 ERR_GET_REASON(code) == SSL_R_WRONG_VERSION_NUMBER)
		error_set(error_r, "the other side does not speak TLS here; check the port, and "
				   "whether it is meant for STARTTLS");
	else
		error_set(error_r, "TLS failed: %s", cause);
}
