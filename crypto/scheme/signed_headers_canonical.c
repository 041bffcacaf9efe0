/* Reduces a header field to what survives refolding, requoting and re-encoding. */
#include "crypto/scheme/signed_headers_canonical.h"

#include "mime/date.h"
#include "mime/header.h"
#include "mime/lexer.h"
#include "mime/transfer.h"

static const char *const unstructured_fields[] = {"Subject", "Comments", "Organization", "Summary",
						  NULL};
static const char *const date_fields[] = {"Date", "Resent-Date", "Expires", NULL};

/* The zones that do not nest. Their white space goes, and they hold no encoded words. */
static const struct enclosure {
	char open;
	char close;
	bool keeps_delimiters;
} enclosures[] = {{'"', '"', false}, {'<', '>', true}, {'[', ']', true}, {0}};

#define ZONE_OPENERS "\"<[("

struct reader {
	struct slice rest;
	struct buf *out;
};

static bool is_one_of(char c, const char *set)
{
	return c != '\0' && strchr(set, c) != NULL;
}

static void skip(struct reader *reader, size_t len)
{
	reader->rest = slice_skip(reader->rest, len);
}

/* Copies one character, or a quoted pair whole, so that its second half delimits nothing. */
static void copy_character(struct reader *reader)
{
	struct slice rest = reader->rest;
	size_t len = rest.data[0] == '\\' && rest.len > 1 && !ascii_is_space(rest.data[1]) ? 2 : 1;

	buf_add(reader->out, slice_head(rest, len));
	skip(reader, len);
}

static bool skip_space(struct reader *reader)
{
	size_t before = reader->rest.len;

	while (reader->rest.len > 0 && ascii_is_space(reader->rest.data[0]))
		skip(reader, 1);
	return reader->rest.len < before;
}

/* Takes the non-empty piece of an encoded word that ends with the next question mark. */
static bool take_piece(struct slice *rest, bool token, const char *forbidden, struct slice *piece_r)
{
	for (size_t i = 0; i < rest->len; i++) {
		char c = rest->data[i];

		if (c == '?') {
			*piece_r = slice_head(*rest, i);
			*rest = slice_skip(*rest, i + 1);
			return i > 0;
		}
		if (c <= ' ' || c > '~' || is_one_of(c, forbidden) ||
		    (token && !mime_is_token_char(c)))
			return false;
	}
	return false;
}

static void decode_q(struct buf *out, struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		int octet = text.data[i] == '=' ? mime_hex_pair(slice_skip(text, i + 1)) : -1;

		if (octet >= 0)
			i += 2;
		else
			octet = text.data[i] == '_' ? ' ' : text.data[i];
		buf_add_char(out, (char)octet);
	}
}

/*
 * Decodes the encoded word that starts here, if one does. Unlike mime/words.h this leaves the
 * octets in their own charset, and a word holds none of the zone's `delimiters`.
 */
static bool decode_word(struct reader *reader, const char *delimiters)
{
	struct slice rest = slice_skip(reader->rest, 2);
	struct slice charset;
	struct slice encoding;
	struct slice text;

	if (!slice_starts_with(reader->rest, SLICE("=?")) ||
	    !take_piece(&rest, true, "", &charset) || !take_piece(&rest, true, "", &encoding) ||
	    !take_piece(&rest, false, delimiters, &text) || !slice_starts_with(rest, SLICE("=")))
		return false;
	if (slice_is(encoding, "B"))
		(void)mime_base64_decode(reader->out, text);
	else if (slice_is(encoding, "Q"))
		decode_q(reader->out, text);
	else
		return false;
	reader->rest = slice_skip(rest, 1);
	return true;
}

/* Unstructured text, or that of a comment up to one of the `delimiters`. */
static void read_text(struct reader *reader, const char *delimiters)
{
	bool after_word = false;

	while (reader->rest.len > 0 && !is_one_of(reader->rest.data[0], delimiters)) {
		if (skip_space(reader)) {
			if (!after_word || !decode_word(reader, delimiters)) {
				buf_add_char(reader->out, ' ');
				after_word = false;
			}
			continue;
		}
		after_word = decode_word(reader, delimiters);
		if (!after_word)
			copy_character(reader);
	}
}

static bool read_comment(struct reader *reader)
{
	size_t depth = 0;

	while (reader->rest.len > 0) {
		depth = reader->rest.data[0] == '(' ? depth + 1 : depth - 1;
		copy_character(reader);
		if (depth == 0)
			return true;
		read_text(reader, "()");
	}
	return false;
}

static bool read_enclosure(struct reader *reader, const struct enclosure *enclosure)
{
	if (enclosure->keeps_delimiters)
		buf_add_char(reader->out, enclosure->open);
	skip(reader, 1);
	for (skip_space(reader); reader->rest.len > 0; skip_space(reader)) {
		if (reader->rest.data[0] == enclosure->close) {
			if (enclosure->keeps_delimiters)
				buf_add_char(reader->out, enclosure->close);
			skip(reader, 1);
			return true;
		}
		copy_character(reader);
	}
	return false;
}

static bool in_neutral_zone(const struct reader *reader)
{
	return reader->rest.len > 0 && !is_one_of(reader->rest.data[0], ZONE_OPENERS);
}

static void remove_space(struct buf *out, size_t from)
{
	size_t kept = from;

	for (size_t i = from; i < out->len; i++) {
		if (!ascii_is_space(out->data[i]))
			out->data[kept++] = out->data[i];
	}
	buf_truncate(out, kept);
}

/* As in the draft's Appendix B, white space goes even from inside encoded words. */
static bool read_neutral(struct reader *reader, bool signing)
{
	size_t start = reader->out->len;

	while (in_neutral_zone(reader)) {
		if (signing && is_one_of(reader->rest.data[0], ")>]"))
			return false;
		if (!decode_word(reader, ZONE_OPENERS))
			copy_character(reader);
	}
	remove_space(reader->out, start);
	return true;
}

static bool read_date(struct reader *reader)
{
	struct slice text = reader->rest;
	struct mime_date date;

	while (in_neutral_zone(reader))
		skip(reader, 1);
	text = slice_trim(slice_head(text, text.len - reader->rest.len));
	if (text.len == 0)
		return true;
	if (!mime_date_parse(text, &date) || date.time < 0)
		return false;
	buf_add_u64(reader->out, (uint64_t)date.time);
	return true;
}

static bool read_zone(struct reader *reader, bool date, bool signing)
{
	char first = reader->rest.data[0];

	if (first == '(')
		return read_comment(reader);
	for (const struct enclosure *enclosure = enclosures; enclosure->open != 0; enclosure++) {
		if (first == enclosure->open)
			return read_enclosure(reader, enclosure);
	}
	return date ? read_date(reader) : read_neutral(reader, signing);
}

bool signed_headers_canonicalize(struct buf *out, struct slice name, struct slice value,
				 bool signing)
{
	struct reader reader = {slice_trim(value), out};
	bool date = slice_is_one_of(name, date_fields);
	size_t start = out->len;

	buf_add_lower(out, name);
	buf_add_str(out, reader.rest.len > 0 ? ": " : ":");
	if (slice_is_one_of(name, unstructured_fields) ||
	    slice_starts_with_nocase(name, SLICE("X-")))
		read_text(&reader, "");
	while (reader.rest.len > 0) {
		if (!read_zone(&reader, date, signing))
			return false;
	}
	/* An encoded CRLF would let one field pass for two, and so swallow the field after it. */
	if (slice_find(slice_skip(buf_slice(out), start), SLICE("\r\n")) != SLICE_NONE)
		return false;
	buf_add_str(out, "\r\n");
	return true;
}
