/* For both IMAP fuzzers: reads a stream whole and in small steps, and requires the same units. */
#ifndef TESTS_FUZZ_IMAP_STREAM_H
#define TESTS_FUZZ_IMAP_STREAM_H

#include "imap/reader.h"
#include "util/alloc.h"
#include "util/pack.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Either callback may be NULL. */
struct stream_visitor {
	void (*piece)(const struct imap_piece *piece, void *context);
	void (*unit)(struct slice bytes, void *context);
	void *context;
};

static inline void require(bool condition)
{
	if (!condition)
		abort();
}

/* Appends the offset at which each command or response ends. */
static inline void stream_read(struct slice stream, size_t step, bool responses,
			       const struct stream_visitor *visitor, struct buf *ends)
{
	struct imap_reader reader = {.responses = responses, .max_line = 2048};
	size_t have = 0;
	size_t start = 0;
	size_t at = 0;

	for (;;) {
		struct imap_piece piece =
			imap_reader_peek(&reader, slice_skip(slice_head(stream, have), at));

		if (piece.kind == IMAP_PIECE_TOO_LONG ||
		    (piece.kind == IMAP_PIECE_NONE && have >= stream.len))
			return;
		if (piece.kind == IMAP_PIECE_NONE) {
			have += step;
			continue;
		}
		imap_reader_advance(&reader, &piece);
		at += piece.bytes.len;
		if (visitor->piece != NULL)
			visitor->piece(&piece, visitor->context);
		if (!piece.last)
			continue;
		if (visitor->unit != NULL)
			visitor->unit(slice_sub(stream, start, at - start), visitor->context);
		pack_u64(ends, at);
		start = at;
	}
}

static inline void stream_check(struct slice stream, bool responses,
				const struct stream_visitor *visitor)
{
	const struct stream_visitor nobody = {0};
	struct buf whole = {0};
	struct buf stepped = {0};

	stream_read(stream, stream.len + 1, responses, &nobody, &whole);
	stream_read(stream, 1 + stream.len % 13, responses, visitor, &stepped);
	require(slice_equal(buf_slice(&whole), buf_slice(&stepped)));
	buf_free(&whole);
	buf_free(&stepped);
}

#endif
