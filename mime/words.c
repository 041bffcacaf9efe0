/* Encoded words. */
#include "mime/words.h"

#include "mime/charset.h"
#include "mime/header.h"
#include "mime/lexer.h"
#include "mime/transfer.h"

/* Makes words of 64 characters, so that a line keeps within RFC 2047's 76 after "Subject: ". */
#define BYTES_PER_WORD 39
/* Text with a longer word is encoded, which lets it fold. */
#define MAX_PLAIN_WORD 900

struct word {
	struct slice charset;
	char encoding; /* 'b' or 'q' */
	struct slice text;
	size_t len; /* from "=?" to "?=" */
};

static bool take_until_question_mark(struct slice *rest, struct slice *piece_r)
{
	size_t end = slice_find_char(*rest, '?');

	if (end == SLICE_NONE)
		return false;
	*piece_r = slice_head(*rest, end);
	*rest = slice_skip(*rest, end + 1);
	return true;
}

/* `text` starts with "=?". */
static bool word_parse(struct slice text, struct word *word_r)
{
	struct slice rest = slice_skip(text, 2);
	struct slice encoding;

	if (!take_until_question_mark(&rest, &word_r->charset) ||
	    !take_until_question_mark(&rest, &encoding) ||
	    !take_until_question_mark(&rest, &word_r->text) ||
	    !slice_starts_with(rest, SLICE("=")) ||
	    !(slice_is(encoding, "b") || slice_is(encoding, "q")))
		return false;
	/* RFC 2231 5: a language may follow the charset. */
	word_r->charset = slice_head(word_r->charset, slice_find_char(word_r->charset, '*'));
	word_r->encoding = ascii_lower(encoding.data[0]);
	word_r->len = text.len - rest.len + 1;
	return true;
}

/* The offset of the first encoded word, or SLICE_NONE. */
static size_t word_find(struct slice text, struct word *word_r)
{
	size_t from = 0, at;

	while ((at = slice_find(slice_skip(text, from), SLICE("=?"))) != SLICE_NONE) {
		if (word_parse(slice_skip(text, from + at), word_r))
			return from + at;
		from += at + 2;
	}
	return SLICE_NONE;
}

static void word_decode(struct buf *out, const struct word *word)
{
	struct slice rest = word->text;
	size_t at;

	if (word->encoding == 'b') {
		mime_base64_decode(out, rest);
		return;
	}
	while ((at = slice_find_char(rest, '_')) != SLICE_NONE) {
		mime_hex_unescape(out, '=', slice_head(rest, at));
		buf_add_char(out, ' ');
		rest = slice_skip(rest, at + 1);
	}
	mime_hex_unescape(out, '=', rest);
}

/*
 * Decodes `word`, which starts `rest`, with the words of its charset that follow it directly: some
 * senders split a character between two. Returns what comes after them.
 */
static struct slice decode_run(struct buf *out, struct slice rest, struct word word)
{
	struct slice charset = word.charset;
	struct buf bytes = {0};

	for (;;) {
		struct slice next;

		word_decode(&bytes, &word);
		next = rest = slice_skip(rest, word.len);
		while (next.len > 0 && ascii_is_space(next.data[0]))
			next = slice_skip(next, 1);
		if (!slice_starts_with(next, SLICE("=?")) || !word_parse(next, &word))
			break;
		/* RFC 2047 6.2: white space between two words is not shown. */
		rest = next;
		if (!slice_equal_nocase(word.charset, charset))
			break;
	}
	mime_charset_to_utf8(out, charset, buf_slice(&bytes));
	buf_free(&bytes);
	return rest;
}

void mime_words_decode_bytes(struct buf *out, struct slice value)
{
	struct word word;
	size_t at;

	while ((at = word_find(value, &word)) != SLICE_NONE) {
		buf_add(out, slice_trim(slice_head(value, at)));
		word_decode(out, &word);
		value = slice_skip(value, at + word.len);
	}
	buf_add(out, value);
}

void mime_words_decode(struct buf *out, struct slice value)
{
	struct buf unfolded = {0};
	struct word word;
	size_t at;

	if (slice_find_char(value, '\n') != SLICE_NONE) {
		mime_unfold(&unfolded, value);
		value = buf_slice(&unfolded);
	}
	while ((at = word_find(value, &word)) != SLICE_NONE) {
		mime_charset_to_utf8(out, SLICE(""), slice_head(value, at));
		value = decode_run(out, slice_skip(value, at), word);
	}
	mime_charset_to_utf8(out, SLICE(""), value);
	buf_free(&unfolded);
}

static bool survives_unencoded(struct slice text)
{
	size_t run = 0;

	/* Blanks count with the word after them, as a fold can only come before them all. */
	for (size_t i = 0; i < text.len; i++) {
		run = i > 0 && text.data[i] == ' ' && text.data[i - 1] != ' ' ? 1 : run + 1;
		if (run > MAX_PLAIN_WORD)
			return false;
	}
	return mime_is_printable_ascii(text) && slice_trim(text).len == text.len &&
	       slice_find(text, SLICE("=?")) == SLICE_NONE;
}

static void add_encoded(struct buf *out, struct slice text)
{
	while (text.len > 0) {
		size_t len = slice_head(text, BYTES_PER_WORD).len;

		/* RFC 2047 5: each word holds whole characters. */
		while (len < text.len && len > BYTES_PER_WORD - 3 &&
		       (text.data[len] & 0xc0) == 0x80)
			len--;
		buf_add(out, SLICE("=?UTF-8?B?"));
		mime_base64_encode(out, slice_head(text, len));
		buf_add(out, SLICE("?="));
		text = slice_skip(text, len);
		if (text.len > 0)
			buf_add_char(out, ' ');
	}
}

void mime_words_encode(struct buf *out, struct slice text)
{
	if (survives_unencoded(text))
		buf_add(out, text);
	else
		add_encoded(out, text);
}

void mime_words_encode_phrase(struct buf *out, struct slice text)
{
	if (!survives_unencoded(text))
		add_encoded(out, text);
	else if (mime_is_atoms(text, ' '))
		buf_add(out, text);
	else
		mime_quote(out, text);
}
