/* A session key under ECDH, X25519 or X448 (RFC 9580 5.1.5 to 5.1.7). Private to this folder. */
#ifndef CRYPTO_RFC9580_AGREEMENT_H
#define CRYPTO_RFC9580_AGREEMENT_H

#include "crypto/rfc9580/session_key.h"

/* Appends the key that is wrapped for `own`, with whatever ECDH puts round it but its padding. */
enum rfc9580_result agreement_unwrap(const struct rfc9580_secret *own, struct slice point,
				     struct slice wrapped, struct buf *out);

/* The reverse, with a new ephemeral key. `point` is in wire format, less any MPI size. */
bool agreement_wrap(const struct key_packet *recipient, struct slice encoded, struct buf *point,
		    struct buf *wrapped);

#endif
