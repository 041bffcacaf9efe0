/* Data in authenticated chunks: SEIPD version 2 (RFC 9580 5.13.2), and LibrePGP's OCB packet. */
#ifndef CRYPTO_RFC9580_CHUNKS_H
#define CRYPTO_RFC9580_CHUNKS_H

#include "crypto/rfc9580/session_key.h"

/* Decrypts the body of either packet in place. On failure it holds nothing of use. */
enum rfc9580_result chunks_open(enum packet_type type, struct buf *body,
				const struct rfc9580_session_key *key);

/* Appends a SEIPD packet of version 2 around the binary `message`. False if OpenSSL fails. */
bool chunks_write_seipd(const struct rfc9580_session_key *key, unsigned mode, struct slice message,
			struct buf *out);

#endif
