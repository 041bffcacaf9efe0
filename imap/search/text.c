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
	ARRAY(struct term) terms;
	size_t missing;
	size_t longest;
	bool wants_headers;
	struct buf window;
};

void imap_text_terms_pack(const struct imap_program *program, struct buf *out)
{
	for (size_t i = 0; i < program->keys.count; i++) {
		const struct imap_key *key = &program->keys.items[i];

		if (key->kind != IMAP_KEY_BODY && key->kind != IMAP_KEY_TEXT)
			continue;
		pack_u32(out, (uint32_t)i);
		pack_u8(out, key->kind == IMAP_KEY_TEXT);
		pack_bytes(out, buf_slice(&key->term));
	}
}

static void read_terms(struct scanner *scanner, struct slice packed)
{
	for (struct unpack in = unpack_start(packed); unpack_more(&in);) {
		struct term *term = ARRAY_PUSH(&scanner->terms);

		term->index = unpack_u32(&in);
		term->in_headers = unpack_u8(&in) != 0;
		term->text = unpack_bytes(&in);
		term->found = term->text.len == 0;
		scanner->missing += !term->found;
		scanner->longest = MAX_OF(scanner->longest, term->text.len);
		scanner->wants_headers |= term->in_headers;
	}
}

/* Keeps as much of the window as a match that ends in the next piece could need. */
static void scan_window(struct scanner *scanner, bool is_header)
{
	for (size_t i = 0; i < scanner->terms.count; i++) {
		struct term *term = &scanner->terms.items[i];

		if (term->found || (is_header && !term->in_headers))
			continue;
		term->found = slice_find(buf_slice(&scanner->window), term->text) != SLICE_NONE;
		scanner->missing -= term->found;
	}
	if (scanner->window.len > scanner->longest)
		buf_consume(&scanner->window, scanner->window.len - scanner->longest);
}

static void scan_header(struct scanner *scanner, struct slice header)
{
	struct mime_field field;

	header = slice_head(header, IMAP_SEARCH_MAX_HEADER);
	buf_clear(&scanner->window);
	while (mime_header_next(&header, &field)) {
		imap_fold_header(&scanner->window, field.raw);
		buf_add_str(&scanner->window, "\r\n");
	}
	scan_window(scanner, true);
}

static void scan_body(struct scanner *scanner, const struct mime_part *part)
{
	struct buf text = {0};

	mime_part_text(&text, part);
	buf_clear(&scanner->window);
	for (struct slice rest = buf_slice(&text); rest.len > 0 && scanner->missing > 0;) {
		size_t len = MIN_OF(rest.len, PIECE_SIZE);

		/* Not inside a character. */
		while (len < rest.len && (rest.data[len] & 0xc0) == 0x80)
			len++;
		imap_fold(&scanner->window, slice_head(rest, len));
		scan_window(scanner, false);
		rest = slice_skip(rest, len);
	}
	buf_free(&text);
}

/* RFC 9051 6.4.4 lets a server pass over every other type. */
static bool has_text(const struct mime_part *part)
{
	return part->kind == MIME_PART_LEAF && part->encoding != MIME_ENCODING_UNKNOWN &&
	       (mime_content_type_is(&part->type, "text", NULL) ||
		mime_content_type_is(&part->type, "message", NULL));
}

/* One bit for each key, up to the last that was found. */
static void write_matches(const struct scanner *scanner, struct buf *out)
{
	size_t start = out->len;

	for (size_t i = 0; i < scanner->terms.count; i++) {
		const struct term *term = &scanner->terms.items[i];
		size_t place = start + term->index / CHAR_BIT;

		if (!term->found)
			continue;
		while (out->len <= place)
			buf_add_char(out, 0);
		out->data[place] = (char)(out->data[place] | 1 << term->index % CHAR_BIT);
	}
}

void imap_text_match(struct slice terms, struct slice message, struct buf *out)
{
	struct scanner scanner = {0};
	struct mime_tree tree;

	read_terms(&scanner, terms);
	mime_tree_parse_as_server(message, &tree);
	for (size_t i = 0; i < tree.count && scanner.missing > 0; i++) {
		if (scanner.wants_headers)
			scan_header(&scanner, tree.parts[i].header);
		if (has_text(&tree.parts[i]))
			scan_body(&scanner, &tree.parts[i]);
	}
	write_matches(&scanner, out);
	mime_tree_free(&tree);
	buf_free(&scanner.window);
	ARRAY_FREE(&scanner.terms);
}

bool imap_text_matched(struct slice matches, size_t index)
{
	return index / CHAR_BIT < matches.len &&
	       (matches.data[index / CHAR_BIT] & 1 << index % CHAR_BIT) != 0;
}
