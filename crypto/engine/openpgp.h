/*
 * OpenPGP of every version, the same under either engine. keyring.h says what a false return
 * means. The caller frees results whatever is returned; a `struct buf *out` is appended to.
 */
#ifndef CRYPTO_ENGINE_OPENPGP_H
#define CRYPTO_ENGINE_OPENPGP_H

#include "crypto/engine/keyring.h"
#include "crypto/engine/operation.h"

bool openpgp_decrypt(struct keyring *keyring, const struct decrypt_request *request,
		     struct decryption *decryption_r, struct error *error_r);

/* Checks each packet of `signatures`, armored or binary, over `data`. Adds to `verification`. */
bool openpgp_verify_detached(struct keyring *keyring, struct slice data, struct slice signatures,
			     struct verification *verification, struct error *error_r);

/* With an empty `address`, of all own keys. */
bool openpgp_own_keys(struct keyring *keyring, struct slice address, struct own_keys *own_r,
		      struct error *error_r);

bool openpgp_recipient_key(struct keyring *keyring, const struct recipient *recipient,
			   struct recipient_key *key_r, struct error *error_r);
/* Whether the primary key of a learned certificate is revoked. */
bool openpgp_learned_is_revoked(struct keyring *keyring, struct slice packets, bool *revoked_r,
				struct error *error_r);

/*
 * Makes a detached signature of type 0x00 with the key of `from`: one packet, or armor with
 * CRLF line ends. `micalg_r` is static, such as "pgp-sha256".
 */
bool openpgp_sign(struct keyring *keyring, struct slice from, struct slice data, bool armor,
		  struct buf *out, const char **micalg_r, struct error *error_r);

/* Appends the hexadecimal ID of the key that openpgp_sign() would use. Fails if there is none. */
bool openpgp_signing_key_id(struct keyring *keyring, struct slice from, struct buf *out,
			    struct error *error_r);

/*
 * Whether all recipients can read a message that has the sender's signature among its packets.
 * Programs from before RFC 9580 stop at one of version 6.
 */
bool openpgp_can_sign_inside(struct keyring *keyring, const struct encrypt_request *request,
			     bool *readable_r, struct error *error_r);

/* Writes armor with CRLF line ends. Fails, naming them, if a recipient has no usable key. */
bool openpgp_encrypt(struct keyring *keyring, const struct encrypt_request *request,
		     struct buf *out, struct error *error_r);

/* Writes the user's minimal binary certificate for the Autocrypt field, if there is one. */
bool openpgp_own_certificate(struct keyring *keyring, struct slice address, struct buf *out,
			     struct error *error_r);

#endif
