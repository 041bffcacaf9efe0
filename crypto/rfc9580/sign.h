/* Makes signatures of type 0x00 with Ed25519, Ed448, RSA and ECDSA keys of version 4 or 6. */
#ifndef CRYPTO_RFC9580_SIGN_H
#define CRYPTO_RFC9580_SIGN_H

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/key_packet.h"

struct rfc9580_signing {
	const struct key_packet *key;
	EVP_PKEY *private_key;
	const struct hash_algorithm *hash;
	int64_t time;
	/* The primary keys of those to whom it will be encrypted, if it will. */
	const struct key_packet *const *recipients;
	size_t recipient_count;
};

/* Appends a Signature packet if `detached`, and else a one-pass message. False if OpenSSL fails. */
bool rfc9580_sign(const struct rfc9580_signing *signing, struct slice data, bool detached,
		  struct buf *out);

#endif
