/*
 * S/MIME (RFC 8551) over CMS in BER or DER, with the transfer encoding already removed. The
 * functions behave as their namesakes in openpgp.h.
 */
#ifndef CRYPTO_ENGINE_SMIME_H
#define CRYPTO_ENGINE_SMIME_H

#include "crypto/engine/keyring.h"
#include "crypto/engine/operation.h"

enum smime_type {
	SMIME_OTHER,
	SMIME_SIGNED_DATA,
	SMIME_ENVELOPED_DATA,
	SMIME_AUTH_ENVELOPED_DATA,
};

/* Tells by the first 32 bytes, for mail whose smime-type is missing or wrong. */
enum smime_type smime_identify(struct slice cms);

bool smime_decrypt(struct keyring *keyring, const struct decrypt_request *request,
		   struct decryption *decryption_r, struct error *error_r);

/* Certificates are judged at the signing time; at `date`, the message's, if none is signed. */
void smime_verify_detached(struct keyring *keyring, struct slice data, struct slice cms,
			   int64_t date, struct verification *verification);

/*
 * Appends the content of signed-data to `content`, whatever its signatures are worth. With a
 * NULL `verification` they are not read, and `keyring` may be NULL. False if it is damaged or has
 * no content (certs-only).
 */
bool smime_verify_opaque(struct keyring *keyring, struct slice cms, int64_t date,
			 struct buf *content, struct verification *verification);

void smime_own_keys(struct keyring *keyring, struct slice address, struct own_keys *own_r);

void smime_recipient_key(struct keyring *keyring, const struct recipient *recipient,
			 struct recipient_key *key_r);

/*
 * Writes signed-data in DER, `detached` or around `data`, with the sender's signing and
 * encryption certificates and their chain. `micalg_r` is static, such as "sha-256".
 */
bool smime_sign(struct keyring *keyring, struct slice from, struct slice data, bool detached,
		struct buf *out, const char **micalg_r, struct error *error_r);

/* Writes DER, in a cipher that the recipients have announced. smime_identify() tells its type. */
bool smime_encrypt(struct keyring *keyring, const struct encrypt_request *request, struct buf *out,
		   struct error *error_r);

#endif
