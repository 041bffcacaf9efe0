/* Session keys (RFC 9580 5.1) for X25519, X448, ECDH and RSA keys of version 4 or 6. */
#ifndef CRYPTO_RFC9580_SESSION_KEY_H
#define CRYPTO_RFC9580_SESSION_KEY_H

#include "crypto/rfc9580/key_packet.h"
#include "crypto/rfc9580/message.h"

#define RFC9580_SESSION_KEY_MAX 32

/* The caller wipes it. */
struct rfc9580_session_key {
	/* The symmetric algorithm's ID (RFC 9580 9.3). */
	unsigned cipher;
	size_t size;
	uint8_t key[RFC9580_SESSION_KEY_MAX];
	/* It stands in for a key that could not be had, and rfc9580_decrypt() never succeeds. */
	bool random;
};

/*
 * The private-key operation of a key that is held elsewhere, as by gpg-agent. For ECDH, `input`
 * and the output are the ephemeral and the shared point, in wire format. For RSA they are numbers,
 * unless a card has removed the padding, which sets `unpadded_r`. Returns RFC9580_OK,
 * RFC9580_NO_KEY for input that it refuses, or RFC9580_UNAVAILABLE.
 */
typedef enum rfc9580_result rfc9580_agent_fn(void *context, struct slice input,
					     struct buf *output_r, bool *unpadded_r);

/* One of the user's keys, with its secret either in `private_key` or behind `agent`. */
struct rfc9580_secret {
	const struct key_packet *key;
	EVP_PKEY *private_key;
	rfc9580_agent_fn *agent;
	void *agent_context;
};

/*
 * Tries one key on one of the message's recipients. RFC9580_NO_KEY means that it does not open.
 * An RSA key never says so: wrong padding gives a `random` key, and the caller goes on with it as
 * with any other, so that it looks and takes the same as a wrong one (RFC 9580 13.5).
 */
enum rfc9580_result rfc9580_session_key_recover(const struct rfc9580_encrypted *encrypted,
						const struct rfc9580_recipient *recipient,
						const struct rfc9580_secret *own,
						struct rfc9580_session_key *key_r);

/* Makes a `random` key that suits the message. False if OpenSSL has no random numbers. */
bool rfc9580_session_key_invent(const struct rfc9580_encrypted *encrypted,
				struct rfc9580_session_key *key_r);

/* Makes a key for a new message. It fails in the same way. */
bool rfc9580_session_key_make(unsigned cipher, struct rfc9580_session_key *key_r);

/* Appends a packet of `version` 3 or 6 with the key for `recipient`. False if OpenSSL cannot. */
bool rfc9580_session_key_write(const struct key_packet *recipient, unsigned version,
			       const struct rfc9580_session_key *key, struct buf *out);

#endif
