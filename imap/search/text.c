/* Walks a message's parts, and looks for every term in one pass over their decoded text. */
#include "imap/search/text.h"

#include "imap/search/collation.h"
#include "imap/search/limits.h"
#include "mime/header.h"
#include "mime/part.h"
#include "util/pack.h"

#include <limits.h>

/* Folding can multiply a text's size by eleven, so long ones are folded a piece at a time. */
#define PIECE_SIZE (64 * KIB)

struct term {
	uint32_t index;	 /* of its key */
	bool in_headers; /* TEXT, not BODY */
	bool found;
	struct slice text;
};

struct scanner {
	struct imap_text_sink sink;
	ARRAY(struct term) terms;
	size_t longest;
	struct buf window;
};

static bool extract_header(struct slice header, struct imap_text_sink *sink)
{
	struct mime_field field;

	header = slice_head(header, IMAP_SEARCH_MAX_HEADER);
	while (mime_header_next(&header, &field)) {
		imap_fold_header(sink->headers, field.raw);
		buf_add_str(sink->headers, "\r\n");
	}
	buf_add_char(sink->headers, (char)IMAP_TEXT_BREAK);
	return sink->grown(sink, true);
}

static bool extract_body(const struct mime_part *part, struct imap_text_sink *sink)
{
	struct buf text = {0};
	bool wanted = true;

	mime_part_text(&text, part);
	for (struct slice rest = buf_slice(&text); rest.len > 0 && wanted;) {
		size_t len = MIN_OF(rest.len, PIECE_SIZE);

		/* Not inside a character. */
		while (len < rest.len && (rest.data[len] & 0xc0) == 0x80)
			len++;
		imap_fold(sink->bodies, slice_head(rest, len));
		rest = slice_skip(rest, len);
		if (rest.len == 0)
			buf_add_char(sink->bodies, (char)IMAP_TEXT_BREAK);
		wanted = sink->grown(sink, false);
	}
	buf_free(&text);
	return wanted;
}

/* RFC 9051 6.4.4 lets a server pass over every other type. */
static bool has_text(const struct mime_part *part)
{
	return part->kind == MIME_PART_LEAF && part->encoding != MIME_ENCODING_UNKNOWN &&
	       (mime_content_type_is(&part->type, "text", NULL) ||
		mime_content_type_is(&part->type, "message", NULL));
}

bool imap_text_extract(struct slice message, size_t limit, struct imap_text_sink *sink)
{
	struct mime_tree tree;
	size_t size = 0;

	mime_tree_parse_as_server(message, &tree);
	for (const struct mime_part *part = tree.parts; part < tree.parts + tree.count; part++)
		size += part->header.len + (has_text(part) ? part->body.len : 0);
	for (size_t i = 0; size <= limit && i < tree.count; i++) {
		if ((sink->headers != NULL && !extract_header(tree.parts[i].header, sink)) ||
		    (has_text(&tree.parts[i]) && !extract_body(&tree.parts[i], sink)))
			break;
	}
	mime_tree_free(&tree);
	return size <= limit;
}

void imap_text_terms_pack(const struct imap_program *program, struct buf *out)
{
	for (size_t i = 0; i < program->keys.count; i++) {
		const struct imap_key *key = &program->keys.items[i];

		if (!imap_key_is_text(key))
			continue;
		pack_u32(out, (uint32_t)i);
		pack_u8(out, key->kind == IMAP_KEY_TEXT);
		pack_bytes(out, buf_slice(&key->term));
	}
}

static struct scanner *scanner_of(struct imap_text_sink *sink)
{
	return CONTAINER_OF(sink, struct scanner, sink);
}

/* Keeps as much of the window as a match that ends in the next piece could need. A header's
 * end must not stay, for BODY to find. */
static bool scan_window(struct imap_text_sink *sink, bool is_header)
{
	struct scanner *scanner = scanner_of(sink);
	bool lacks_any = false;

	for (size_t i = 0; i < scanner->terms.count; i++) {
		struct term *term = &scanner->terms.items[i];

		if (!term->found && (term->in_headers || !is_header))
			term->found =
				slice_find(buf_slice(&scanner->window), term->text) != SLICE_NONE;
		lacks_any |= !term->found;
	}
	if (slice_ends_with(buf_slice(&scanner->window),
			    slice_make(&(uint8_t){IMAP_TEXT_BREAK}, 1)))
		buf_clear(&scanner->window);
	else if (scanner->window.len > scanner->longest)
		buf_consume(&scanner->window, scanner->window.len - scanner->longest);
	return lacks_any;
}

struct imap_text_sink *imap_text_scanner_new(struct slice terms)
{
	struct scanner *scanner = xcalloc(1, sizeof(*scanner));

	scanner->sink = (struct imap_text_sink){.bodies = &scanner->window, .grown = scan_window};
	for (struct unpack in = unpack_start(terms); unpack_more(&in);) {
		struct term *term = ARRAY_PUSH(&scanner->terms);

		term->index = unpack_u32(&in);
		term->in_headers = unpack_u8(&in) != 0;
		term->text = unpack_bytes(&in);
		scanner->longest = MAX_OF(scanner->longest, term->text.len);
		if (term->in_headers)
			scanner->sink.headers = &scanner->window;
	}
	return &scanner->sink;
}

/* One bit for each key, up to the last that was found. Any message holds the empty term. */
void imap_text_scanner_finish(struct imap_text_sink *sink, struct buf *out)
{
	struct scanner *scanner = scanner_of(sink);
	size_t start = out->len;

	for (size_t i = 0; i < scanner->terms.count; i++) {
		struct term *term = &scanner->terms.items[i];
		size_t place = start + term->index / CHAR_BIT;

		if (!term->found && term->text.len > 0)
			continue;
		while (out->len <= place)
			buf_add_char(out, 0);
		out->data[place] = (char)(out->data[place] | 1 << term->index % CHAR_BIT);
		term->found = false;
	}
	buf_clear(&scanner->window);
}

void imap_text_scanner_free(struct imap_text_sink *sink)
{
	struct scanner *scanner = scanner_of(sink);

	buf_free(&scanner->window);
	ARRAY_FREE(&scanner->terms);
	free(scanner);
}

void imap_text_match(struct slice terms, struct slice message, struct buf *out)
{
	struct imap_text_sink *scanner = imap_text_scanner_new(terms);

	imap_text_extract(message, SIZE_MAX, scanner);
	imap_text_scanner_finish(scanner, out);
	imap_text_scanner_free(scanner);
}

bool imap_text_matched(struct slice matches, size_t index)
{
	return index / CHAR_BIT < matches.len &&
	       (matches.data[index / CHAR_BIT] & 1 << index % CHAR_BIT) != 0;
}
