/* Bounded decompression with zlib and libbz2, and Huffman coding with zlib. */
#include "crypto/rfc9580/compression.h"

#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <bzlib.h>
#include <limits.h>
#define ZLIB_CONST
#include <zlib.h>

#define STEP ((unsigned)(32 * KIB))

/* A packet of indeterminate length swallows those after it, such as a second literal. */
static enum rfc9580_result conclude(bool ended, struct slice unread, const struct buf *out,
				    size_t max_size)
{
	struct packet swallowed;

	if (out->len > max_size)
		return RFC9580_OVER_LIMIT;
	return ended && !packet_next(&unread, &swallowed) ? RFC9580_OK : RFC9580_DAMAGED;
}

static enum rfc9580_result expand_deflate(struct slice data, int window_bits, size_t max_size,
					  struct buf *out)
{
	z_stream stream = {.next_in = wire_octets(data), .avail_in = (unsigned)data.len};
	int status = inflateInit2(&stream, window_bits);

	while (status == Z_OK && out->len <= max_size) {
		stream.next_out = (unsigned char *)buf_reserve(out, STEP);
		stream.avail_out = STEP;
		status = inflate(&stream, Z_NO_FLUSH);
		buf_commit(out, STEP - stream.avail_out);
	}
	inflateEnd(&stream);
	if (status == Z_MEM_ERROR)
		alloc_fail(0);
	return conclude(status == Z_STREAM_END, slice_skip(data, data.len - stream.avail_in), out,
			max_size);
}

static enum rfc9580_result expand_bzip2(struct slice data, size_t max_size, struct buf *out)
{
	bz_stream stream = {.next_in = (char *)data.data, .avail_in = (unsigned)data.len};
	int status = BZ2_bzDecompressInit(&stream, 0, 0);

	/* Room left over means that the input has run out, which libbz2 does not call an error. */
	while (status == BZ_OK && out->len <= max_size && stream.avail_out == 0) {
		stream.next_out = buf_reserve(out, STEP);
		stream.avail_out = STEP;
		status = BZ2_bzDecompress(&stream);
		buf_commit(out, STEP - stream.avail_out);
	}
	BZ2_bzDecompressEnd(&stream);
	if (status == BZ_MEM_ERROR)
		alloc_fail(0);
	return conclude(status == BZ_STREAM_END, slice_skip(data, data.len - stream.avail_in), out,
			max_size);
}

enum rfc9580_result compression_expand(struct slice body, size_t max_size, struct buf *out)
{
	struct slice data = slice_skip(body, 1);

	if (body.len == 0)
		return RFC9580_DAMAGED;
	if (body.len > UINT_MAX)
		return RFC9580_OVER_LIMIT;
	switch (wire_octets(body)[0]) {
	case COMPRESSION_NONE:
		buf_add(out, data);
		return conclude(true, SLICE(""), out, max_size);
	case COMPRESSION_ZIP:
		return expand_deflate(data, -MAX_WBITS, max_size, out);
	case COMPRESSION_ZLIB:
		return expand_deflate(data, MAX_WBITS, max_size, out);
	case COMPRESSION_BZIP2:
		return expand_bzip2(data, max_size, out);
	default:
		return RFC9580_UNSUPPORTED;
	}
}

void compression_write(enum compression_algorithm algorithm, struct slice message, struct buf *out)
{
	z_stream stream = {.next_in = wire_octets(message), .avail_in = (unsigned)message.len};
	struct buf body = {0};
	int status = deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED,
				  algorithm == COMPRESSION_ZIP ? -MAX_WBITS : MAX_WBITS,
				  MAX_MEM_LEVEL, Z_HUFFMAN_ONLY);

	buf_add_char(&body, (char)algorithm);
	while (status == Z_OK) {
		stream.next_out = (unsigned char *)buf_reserve(&body, STEP);
		stream.avail_out = STEP;
		status = deflate(&stream, Z_FINISH);
		buf_commit(&body, STEP - stream.avail_out);
	}
	deflateEnd(&stream);
	if (status != Z_STREAM_END)
		alloc_fail(0);
	packet_write(out, PACKET_COMPRESSED, buf_slice(&body));
	buf_free(&body);
}
