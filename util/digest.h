/* What a stored message is known by, wherever it lies. Stores on disk depend on both digests. */
#ifndef UTIL_DIGEST_H
#define UTIL_DIGEST_H

#include "util/slice.h"

#define DIGEST_SIZE 32
/* How much of the body belongs to a message's opening: enough to reach into any ciphertext. */
#define DIGEST_OPENING_TEXT 2048

/* SHA-256. */
struct digest {
	uint8_t bytes[DIGEST_SIZE];
};

struct digest digest_of(struct slice bytes);

/* Of the header section and the start of the body, which a server can show without the rest. */
struct digest digest_of_opening(struct slice message);

static inline struct slice digest_slice(const struct digest *digest)
{
	return slice_make(digest->bytes, DIGEST_SIZE);
}

static inline bool digest_equal(const struct digest *a, const struct digest *b)
{
	return slice_equal(digest_slice(a), digest_slice(b));
}

/* All zeroes unless `bytes` has the right length. */
static inline struct digest digest_from(struct slice bytes)
{
	struct digest digest = {0};

	if (bytes.len == DIGEST_SIZE)
		memcpy(digest.bytes, bytes.data, DIGEST_SIZE);
	return digest;
}

#endif
