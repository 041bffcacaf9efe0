/* Compressed Data packets (RFC 9580 5.6). Private to this folder. */
#ifndef CRYPTO_RFC9580_COMPRESSION_H
#define CRYPTO_RFC9580_COMPRESSION_H

#include "crypto/rfc9580/message.h"

/* Expands the packet's body into the empty `out`, and stops soon after `max_size` bytes. */
enum rfc9580_result compression_expand(struct slice body, size_t max_size, struct buf *out);

#endif
