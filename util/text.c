/* Text files as editors really save them. */
#include "util/text.h"

#include "util/alloc.h"

#include <unistr.h>

struct encoding {
	struct slice mark;
	size_t width; /* of a code unit */
	bool big_endian;
};

/* The mark of UTF-32LE starts with that of UTF-16LE, so the wider come first. */
static const struct encoding encodings[] = {
	{SLICE_INIT("\xff\xfe\0\0"), 4, false}, {SLICE_INIT("\0\0\xfe\xff"), 4, true},
	{SLICE_INIT("\xff\xfe"), 2, false},	{SLICE_INIT("\xfe\xff"), 2, true},
	{SLICE_INIT("\xef\xbb\xbf"), 1, false},
};
static const struct encoding plain_bytes = {.width = 1};

static uint32_t peek_unit(struct slice bytes, const struct encoding *encoding)
{
	uint32_t unit = 0;

	if (bytes.len < encoding->width)
		return 0;
	for (size_t i = 0; i < encoding->width; i++) {
		size_t at = encoding->big_endian ? i : encoding->width - 1 - i;

		unit = unit << 8 | (uint8_t)bytes.data[at];
	}
	return unit;
}

static const struct encoding *detect(struct slice *bytes)
{
	for (size_t i = 0; i < COUNT_OF(encodings); i++) {
		if (slice_starts_with(*bytes, encodings[i].mark)) {
			*bytes = slice_skip(*bytes, encodings[i].mark.len);
			return &encodings[i];
		}
	}
	for (size_t i = 0; i < COUNT_OF(encodings); i++) {
		uint32_t first = peek_unit(*bytes, &encodings[i]);

		if (first > 0 && first < 0x80)
			return &encodings[i];
	}
	return &plain_bytes;
}

/* Takes a code unit, or a UTF-16 surrogate pair. Gives 0 for a unit that is cut short. */
static uint32_t take_character(struct slice *rest, const struct encoding *encoding)
{
	uint32_t unit = peek_unit(*rest, encoding);
	uint32_t next;

	*rest = slice_skip(*rest, encoding->width);
	if (encoding->width != 2 || (unit & 0xfc00) != 0xd800)
		return unit;
	next = peek_unit(*rest, encoding);
	if ((next & 0xfc00) != 0xdc00)
		return 0;
	*rest = slice_skip(*rest, encoding->width);
	return 0x10000 + ((unit & 0x3ff) << 10 | (next & 0x3ff));
}

static bool add_utf8(struct buf *out, uint32_t character)
{
	int len = u8_uctomb((uint8_t *)buf_reserve(out, 4), character, 4);

	if (len > 0)
		buf_commit(out, (size_t)len);
	return len > 0;
}

bool text_decode(struct slice bytes, struct buf *out)
{
	const struct encoding *encoding = detect(&bytes);

	while (bytes.len > 0) {
		uint32_t character = take_character(&bytes, encoding);

		if (character == 0)
			return false;
		if (character == '\r' && peek_unit(bytes, encoding) == '\n')
			continue;
		if (character == '\r')
			character = '\n';
		if (encoding->width == 1)
			buf_add_char(out, (char)character);
		else if (!add_utf8(out, character))
			return false;
	}
	return true;
}

bool text_is_printable(struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		if (((uint8_t)text.data[i] < ' ' && text.data[i] != '\t') || text.data[i] == 0x7f)
			return false;
	}
	return text.len == 0 || u8_check((const uint8_t *)text.data, text.len) == NULL;
}

struct slice text_trim(struct slice text)
{
	static const struct slice unseen[] = {
		SLICE_INIT("\u00a0"), SLICE_INIT("\u200b"), SLICE_INIT("\u202f"),
		SLICE_INIT("\u3000"), SLICE_INIT("\ufeff"),
	};
	size_t before;

	do {
		before = text.len;
		text = slice_trim(text);
		for (size_t i = 0; i < COUNT_OF(unseen); i++) {
			if (slice_starts_with(text, unseen[i]))
				text = slice_skip(text, unseen[i].len);
			if (slice_ends_with(text, unseen[i]))
				text.len -= unseen[i].len;
		}
	} while (text.len < before);
	return text;
}
