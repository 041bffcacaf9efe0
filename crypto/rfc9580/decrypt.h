/*
 * Decrypts SEIPD version 2 and LibrePGP's packet (AES in OCB or GCM mode), and SEIPD version 1
 * (AES, Camellia, 3DES). Session keys are read for X25519, X448, ECDH and RSA recipients, hidden
 * ones too.
 */
#ifndef CRYPTO_RFC9580_DECRYPT_H
#define CRYPTO_RFC9580_DECRYPT_H

#include <stddef.h>
#include <stdint.h>

#include "crypto/rfc9580/keyset.h"
#include "crypto/rfc9580/message.h"

#define RFC9580_SESSION_KEY_MAX 32

/* The caller wipes it. */
struct rfc9580_session_key {
	/* The symmetric algorithm's ID (RFC 9580 9.3). */
	unsigned cipher;
	size_t size;
	uint8_t key[RFC9580_SESSION_KEY_MAX];
};

/*
 * Recovers the session key. `recipient_r` is the fingerprint of the primary key whose
 * certificate opened it, for rfc9580_verify(); it lives as long as the keyset.
 */
enum rfc9580_result rfc9580_session_key_recover(struct rfc9580_keyset *keyset,
						const struct rfc9580_encrypted *encrypted,
						struct rfc9580_session_key *key_r,
						struct slice *recipient_r);

/*
 * Decrypts, checks integrity, and only then reads the content as rfc9580_content_read() does.
 * The session key may also come from an engine. On failure `content_r` stays empty.
 */
enum rfc9580_result rfc9580_decrypt(const struct rfc9580_encrypted *encrypted,
				    const struct rfc9580_session_key *key, size_t max_size,
				    struct rfc9580_content *content_r);

#endif
