/* What librnp does with version 4 keys in this process. It is given no say in which keys. */
#ifndef CRYPTO_ENGINE_OPENPGP_BUILTIN_H
#define CRYPTO_ENGINE_OPENPGP_BUILTIN_H

#include "crypto/engine/openpgp/certificate.h"
#include "crypto/rfc9580/message.h"
#include "util/error.h"

/* A key, with the certificate that it belongs to. */
struct pgp_choice {
	const struct pgp_certificate *certificate;
	const struct pgp_key *key;
};

/*
 * Opens `container` with one session key packet that names the secret key `own`. RFC9580_NO_KEY
 * means that the packet does not open, and RFC9580_UNAVAILABLE sets the error. On failure
 * `content_r` stays empty.
 */
enum rfc9580_result builtin_decrypt(const struct pgp_choice *own, struct slice session_key_packet,
				    struct slice container, size_t max_size,
				    struct rfc9580_content *content_r, struct error *error_r);

/* Appends a binary signature, `detached` or around the data. `digest` is such as "SHA256". */
bool builtin_sign(const struct pgp_choice *signer, const char *digest, struct slice data,
		  bool detached, struct buf *out, struct error *error_r);

/* Appends a binary message. If `is_message`, `data` is one already, such as a signed one. */
bool builtin_encrypt(const struct pgp_choice *recipients, size_t count, struct slice data,
		     bool is_message, struct buf *out, struct error *error_r);

/* Appends a new secret key: Ed25519 with a Curve25519 subkey, no expiry and no passphrase. */
bool builtin_generate(const char *user_id, struct buf *out, struct error *error_r);

#endif
