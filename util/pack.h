/*
 * The encoding of records that cross to a worker or rest in the store: big-endian integers, and
 * byte strings behind a 32-bit length. Stored data depends on it, so it never changes.
 */
#ifndef UTIL_PACK_H
#define UTIL_PACK_H

#include "util/buf.h"

void pack_u8(struct buf *out, uint8_t value);
void pack_u32(struct buf *out, uint32_t value);
void pack_u64(struct buf *out, uint64_t value);
void pack_bytes(struct buf *out, struct slice bytes);

/* A reader. Past the end it yields zeroes and empty slices and sets `failed`: check that once. */
struct unpack {
	struct slice rest;
	bool failed;
};

static inline struct unpack unpack_start(struct slice packed)
{
	return (struct unpack){packed, false};
}

uint8_t unpack_u8(struct unpack *in);
uint32_t unpack_u32(struct unpack *in);
uint64_t unpack_u64(struct unpack *in);
/* These two point into the input. unpack_raw() takes `len` bytes that have no length before them.
 */
struct slice unpack_bytes(struct unpack *in);
struct slice unpack_raw(struct unpack *in, size_t len);

/* Whether nothing has failed and something is left. */
static inline bool unpack_more(const struct unpack *in)
{
	return !in->failed && in->rest.len > 0;
}

/* Whether nothing has failed and nothing is left. */
static inline bool unpack_done(const struct unpack *in)
{
	return !in->failed && in->rest.len == 0;
}

#endif
