/* Case folding for searches, on libunistring's character tables. */
#include "imap/search/collation.h"

#include "mime/words.h"

#include <unicase.h>
#include <uninorm.h>
#include <unistr.h>

#define UTF8_MAX_LENGTH 4
#define HANGUL_FIRST 0xac00
#define HANGUL_LAST 0xd7a3

static void add_character(struct buf *out, ucs4_t character)
{
	uint8_t *place = (uint8_t *)buf_reserve(out, UTF8_MAX_LENGTH);

	buf_commit(out, (size_t)u8_uctomb(place, character, UTF8_MAX_LENGTH));
}

/*
 * RFC 5051 2 decomposes recursively. Dovecot takes one step, except in Hangul syllables, and a
 * term must find in protected mail what it finds in the ordinary mail beside it.
 */
static void add_decomposed(struct buf *out, ucs4_t character)
{
	ucs4_t pieces[UC_DECOMPOSITION_MAX_LENGTH];
	int tag;
	int count = uc_decomposition(character, &tag, pieces);

	if (count <= 0)
		add_character(out, character);
	for (int i = 0; i < count; i++) {
		if (character >= HANGUL_FIRST && character <= HANGUL_LAST)
			add_decomposed(out, pieces[i]);
		else
			add_character(out, pieces[i]);
	}
}

/* Folds the ASCII at the start of `text`, and returns its length. */
static size_t fold_ascii(struct buf *out, struct slice text)
{
	char *place = buf_reserve(out, text.len);
	size_t len = 0;

	/* Eight at a time. A top bit, two places lower, is the step from 'a' to 'A'. */
	for (uint64_t word; text.len - len >= sizeof(word); len += sizeof(word)) {
		memcpy(&word, text.data + len, sizeof(word));
		if ((word & EACH_BYTE(0x80)) != 0)
			break;
		word -= small_letter_bits(word) >> 2;
		memcpy(place + len, &word, sizeof(word));
	}
	for (; len < text.len && (unsigned char)text.data[len] < 0x80; len++) {
		char c = text.data[len];

		place[len] = (char)(c >= 'a' && c <= 'z' ? c - ('a' - 'A') : c);
	}
	buf_commit(out, len);
	return len;
}

void imap_fold(struct buf *out, struct slice text)
{
	while ((text = slice_skip(text, fold_ascii(out, text))).len > 0) {
		ucs4_t character;
		int len = u8_mbtouc(&character, (const uint8_t *)text.data, text.len);

		add_decomposed(out, uc_totitle(character));
		text = slice_skip(text, (size_t)len);
	}
}

void imap_fold_header(struct buf *out, struct slice text)
{
	struct buf joined = {0};
	struct buf decoded = {0};
	struct slice line;

	/* A line break and the blank after it read as one space, even where that blank is a tab. */
	for (bool first = true; slice_next_line(&text, &line); first = false) {
		if (!first)
			buf_add_char(&joined, ' ');
		buf_add(&joined, slice_skip(slice_chomp(line), first ? 0 : 1));
	}
	mime_words_decode(&decoded, buf_slice(&joined));
	imap_fold(out, buf_slice(&decoded));
	buf_free(&joined);
	buf_free(&decoded);
}
