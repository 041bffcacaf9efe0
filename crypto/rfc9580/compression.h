/* Compressed Data packets (RFC 9580 5.6). */
#ifndef CRYPTO_RFC9580_COMPRESSION_H
#define CRYPTO_RFC9580_COMPRESSION_H

#include "crypto/rfc9580/message.h"

enum compression_algorithm {
	COMPRESSION_NONE,
	COMPRESSION_ZIP,
	COMPRESSION_ZLIB,
	COMPRESSION_BZIP2,
};

/*
 * Appends a packet of ZIP or ZLIB round `message`, which is under 2 GiB. It codes single bytes and
 * seeks no repetitions, so its size does not tell whether a stranger's quoted words recur in a
 * secret.
 */
void compression_write(enum compression_algorithm algorithm, struct slice message, struct buf *out);

/* Expands the packet's body into the empty `out`, and stops soon after `max_size` bytes. */
enum rfc9580_result compression_expand(struct slice body, size_t max_size, struct buf *out);

#endif
