/*
 * Entries of the search index, on Zstandard. Each message is compressed by itself, and its headers
 * apart from its bodies: whoever adds text of their own, and watches the size, learns nothing.
 */
#include "imap/search/entry.h"

#include "imap/search/filter.h"
#include "util/log.h"
#include "util/pack.h"

#include <zstd.h>

#define COMPRESSION_LEVEL 1
/* On mail, looking only for long repeats in a small table is a third quicker, and 5% larger. */
#define MIN_MATCH 7
#define HASH_LOG 10
/* A letter has few repeats. A tiny table saves a third again, for up to 13% in size. */
#define LETTER_TEXT (16 * KIB)
#define LETTER_HASH_LOG 7
/* Of a text this short, Huffman codes would save too little for the time that they take. */
#define SHORT_TEXT 768
#define LEVEL_WITHOUT_CODES (-1)
/* The most text that one block holds. */
#define BLOCK_SIZE (256 * KIB)
/* A text is padded to a multiple of this, so that its size tells less. */
#define PADDING 64
/* A band has a byte for so many of the compressed text, which is about four bits for a gram. */
#define TEXT_PER_BAND_BYTE 96
#define MAX_BAND_SIZE (2 * KIB)

/* These numbers are on disk. */
enum block_kind {
	BLOCK_PADDING = 0,
	BLOCK_BODIES = 1,
	BLOCK_HEADERS = 2,
};

/* The bodies, or the headers. */
struct stream {
	enum block_kind kind;
	struct buf pending;
	struct buf blocks;
	struct imap_grams grams;
};

struct builder {
	struct imap_text_sink sink;
	struct stream bodies;
	struct stream headers;
	struct buf frame;
	struct buf filter; /* empty until its size is known */
};

struct imap_entry_reader {
	struct imap_text_sink *sink;
	ZSTD_DCtx *decompressor;
};

/* With valid arguments, the library fails only for want of memory. */
static void require(bool succeeded)
{
	if (!succeeded)
		log_fatal("Zstandard has run out of memory");
}

/* One serves the process, since making it takes half as long as a message. */
static ZSTD_CCtx *compressor_for(size_t len)
{
	static ZSTD_CCtx *compressor;

	if (compressor == NULL) {
		compressor = ZSTD_createCCtx();
		require(compressor != NULL);
		ZSTD_CCtx_setParameter(compressor, ZSTD_c_minMatch, MIN_MATCH);
	}
	ZSTD_CCtx_setParameter(compressor, ZSTD_c_hashLog,
			       len < LETTER_TEXT ? LETTER_HASH_LOG : HASH_LOG);
	ZSTD_CCtx_setParameter(compressor, ZSTD_c_compressionLevel,
			       len < SHORT_TEXT ? LEVEL_WITHOUT_CODES : COMPRESSION_LEVEL);
	return compressor;
}

static void add_zeroes(struct buf *out, size_t count)
{
	memset(buf_reserve(out, count), 0, count);
	buf_commit(out, count);
}

static void compress_pending(struct builder *builder, struct stream *stream)
{
	for (struct slice rest = buf_slice(&stream->pending); rest.len > 0;
	     rest = slice_skip(rest, BLOCK_SIZE)) {
		struct slice text = slice_head(rest, BLOCK_SIZE);
		size_t room = ZSTD_compressBound(text.len);
		char *frame = buf_reserve(&builder->frame, room);
		size_t len =
			ZSTD_compress2(compressor_for(text.len), frame, room, text.data, text.len);

		require(!ZSTD_isError(len));
		pack_u8(&stream->blocks, (uint8_t)stream->kind);
		pack_bytes(&stream->blocks, slice_make(frame, len));
	}
}

/* The first call gives the filter its size. */
static void filter_pending(struct builder *builder, struct stream *stream, size_t band_size)
{
	if (builder->filter.len == 0)
		add_zeroes(&builder->filter, MIN_OF(band_size, MAX_BAND_SIZE) * IMAP_FILTER_BANDS);
	imap_filter_add(&builder->filter, &stream->grams, buf_slice(&stream->pending));
	buf_clear(&stream->pending);
}

static bool take_text(struct imap_text_sink *sink, bool is_header)
{
	struct builder *builder = CONTAINER_OF(sink, struct builder, sink);
	struct stream *stream = is_header ? &builder->headers : &builder->bodies;

	if (stream->pending.len >= BLOCK_SIZE) {
		compress_pending(builder, stream);
		filter_pending(builder, stream, MAX_BAND_SIZE);
	}
	return true;
}

static void finish(struct builder *builder, struct buf *out)
{
	size_t len;
	size_t padded;

	compress_pending(builder, &builder->bodies);
	compress_pending(builder, &builder->headers);
	len = builder->bodies.blocks.len + builder->headers.blocks.len;
	padded = (len / PADDING + 1) * PADDING;
	filter_pending(builder, &builder->bodies, padded / TEXT_PER_BAND_BYTE + 1);
	filter_pending(builder, &builder->headers, 0);
	pack_bytes(out, buf_slice(&builder->filter));
	buf_add(out, buf_slice(&builder->bodies.blocks));
	buf_add(out, buf_slice(&builder->headers.blocks));
	add_zeroes(out, padded - len);
}

static void stream_free(struct stream *stream)
{
	buf_free(&stream->pending);
	buf_free(&stream->blocks);
}

void imap_entry_build(struct slice message, size_t limit, struct buf *out)
{
	struct builder builder = {
		.sink = {&builder.headers.pending, &builder.bodies.pending, take_text},
		.bodies.kind = BLOCK_BODIES,
		.headers.kind = BLOCK_HEADERS,
	};

	if (imap_text_extract(message, limit, &builder.sink))
		finish(&builder, out);
	stream_free(&builder.bodies);
	stream_free(&builder.headers);
	buf_free(&builder.frame);
	buf_free(&builder.filter);
}

bool imap_entry_read(struct slice packed, struct imap_entry *entry_r)
{
	struct unpack in = unpack_start(packed);
	struct slice filter = unpack_bytes(&in);

	*entry_r = (struct imap_entry){filter, in.rest};
	return unpack_more(&in) && filter.len > 0 && filter.len % IMAP_FILTER_BANDS == 0 &&
	       filter.len <= MAX_BAND_SIZE * IMAP_FILTER_BANDS;
}

struct imap_entry_reader *imap_entry_reader_new(struct imap_text_sink *sink)
{
	struct imap_entry_reader *reader = xmalloc(sizeof(*reader));

	*reader = (struct imap_entry_reader){sink, ZSTD_createDCtx()};
	require(reader->decompressor != NULL);
	return reader;
}

static bool decompress(struct imap_entry_reader *reader, struct slice frame, struct buf *out)
{
	/* Its values for "unknown" and "malformed" are the two largest. */
	unsigned long long size = ZSTD_getFrameContentSize(frame.data, frame.len);

	if (size > BLOCK_SIZE || ZSTD_decompressDCtx(reader->decompressor, buf_reserve(out, size),
						     size, frame.data, frame.len) != size)
		return false;
	buf_commit(out, size);
	return true;
}

bool imap_entry_extract(struct imap_entry_reader *reader, struct slice text)
{
	struct imap_text_sink *sink = reader->sink;
	struct unpack in = unpack_start(text);

	for (uint8_t kind; (kind = unpack_u8(&in)) != BLOCK_PADDING;) {
		struct slice frame = unpack_bytes(&in);
		struct buf *out = kind == BLOCK_HEADERS ? sink->headers : sink->bodies;

		if (in.failed || kind > BLOCK_HEADERS ||
		    (out != NULL && !decompress(reader, frame, out)))
			return false;
		if (out != NULL && !sink->grown(sink, kind == BLOCK_HEADERS))
			break;
	}
	return !in.failed;
}

void imap_entry_reader_free(struct imap_entry_reader *reader)
{
	ZSTD_freeDCtx(reader->decompressor);
	free(reader);
}
