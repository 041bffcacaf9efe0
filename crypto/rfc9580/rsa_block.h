/* A session key in an RSA block (RFC 9580 5.1.3, 12.1). Private to this folder. */
#ifndef CRYPTO_RFC9580_RSA_BLOCK_H
#define CRYPTO_RFC9580_RSA_BLOCK_H

#include "crypto/rfc9580/session_key.h"

/*
 * Replaces the random `key` with the one in the block, if all of the block is right; with
 * `size_is_known`, that includes having the size of `key`. The result does not tell which.
 */
enum rfc9580_result rsa_block_open(const struct rfc9580_recipient *recipient,
				   const struct rfc9580_secret *own, bool size_is_known,
				   struct rfc9580_session_key *key);

/* Appends the MPI of `message`, padded and encrypted. */
bool rsa_block_write(const struct key_packet *recipient, struct slice message, struct buf *out);

#endif
