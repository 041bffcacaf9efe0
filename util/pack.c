/* Writing and reading packed records. */
#include "util/pack.h"

#include "util/log.h"

static void pack_integer(struct buf *out, uint64_t value, size_t size)
{
	char *bytes = buf_reserve(out, size);

	for (size_t i = 0; i < size; i++)
		bytes[i] = (char)(value >> (8 * (size - 1 - i)));
	buf_commit(out, size);
}

void pack_u8(struct buf *out, uint8_t value)
{
	pack_integer(out, value, 1);
}

void pack_u32(struct buf *out, uint32_t value)
{
	pack_integer(out, value, 4);
}

void pack_u64(struct buf *out, uint64_t value)
{
	pack_integer(out, value, 8);
}

void pack_bytes(struct buf *out, struct slice bytes)
{
	if (bytes.len > UINT32_MAX)
		log_fatal("a record of %zu bytes is too large to pack", bytes.len);
	pack_u32(out, (uint32_t)bytes.len);
	buf_add(out, bytes);
}

struct slice unpack_raw(struct unpack *in, size_t len)
{
	struct slice bytes = slice_head(in->rest, len);

	if (in->failed || bytes.len < len) {
		in->failed = true;
		return SLICE("");
	}
	in->rest = slice_skip(in->rest, len);
	return bytes;
}

static uint64_t unpack_integer(struct unpack *in, size_t size)
{
	struct slice bytes = unpack_raw(in, size);
	uint64_t value = 0;

	for (size_t i = 0; i < bytes.len; i++)
		value = value << 8 | (unsigned char)bytes.data[i];
	return value;
}

uint8_t unpack_u8(struct unpack *in)
{
	return (uint8_t)unpack_integer(in, 1);
}

uint32_t unpack_u32(struct unpack *in)
{
	return (uint32_t)unpack_integer(in, 4);
}

uint64_t unpack_u64(struct unpack *in)
{
	return unpack_integer(in, 8);
}

struct slice unpack_bytes(struct unpack *in)
{
	return unpack_raw(in, unpack_u32(in));
}
