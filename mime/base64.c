/* Base64 (RFC 2045 6.8). Declared in transfer.h. */
#include "mime/transfer.h"

#include <endian.h>

#define BYTES_PER_LINE 57 /* 76 characters */
/* It sets the top bit of a group, in any of the four positions. */
#define NOT_A_DIGIT (-1)

static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

#define DIGIT_VALUE(c)                                                                             \
	((c) >= 'A' && (c) <= 'Z'   ? (c) - 'A'                                                    \
	 : (c) >= 'a' && (c) <= 'z' ? (c) - 'a' + 26                                               \
	 : (c) >= '0' && (c) <= '9' ? (c) - '0' + 52                                               \
	 : (c) == '+'		    ? 62                                                           \
	 : (c) == '/'		    ? 63                                                           \
				    : NOT_A_DIGIT)
#define VALUES_4(c) DIGIT_VALUE(c), DIGIT_VALUE(c + 1), DIGIT_VALUE(c + 2), DIGIT_VALUE(c + 3)
#define VALUES_16(c) VALUES_4(c), VALUES_4(c + 4), VALUES_4(c + 8), VALUES_4(c + 12)
#define VALUES_64(c) VALUES_16(c), VALUES_16(c + 16), VALUES_16(c + 32), VALUES_16(c + 48)

static const short values[256] = {VALUES_64(0), VALUES_64(64), VALUES_64(128), VALUES_64(192)};

struct decoder {
	char *to;
	uint32_t bits;
	unsigned position; /* in the current group of four */
	unsigned padding_due;
	bool ended;
	bool valid;
};

static uint32_t value_of(char c)
{
	return (uint32_t)values[(unsigned char)c];
}

/* The bulk of the work: whole groups, and line ends between them. Returns the bytes read. */
static size_t decode_groups(struct decoder *decoder, struct slice text)
{
	char *to = decoder->to;
	size_t i = 0;

	while (i + 4 <= text.len) {
		const char *from = text.data + i;
		uint32_t group = value_of(from[0]) << 18 | value_of(from[1]) << 12 |
				 value_of(from[2]) << 6 | value_of(from[3]);

		if (group >> 31 == 0) {
			/* The fourth byte is within the two that are reserved for a short group. */
			group = htobe32(group << 8);
			memcpy(to, &group, sizeof(group));
			to += 3;
			i += 4;
		} else if (from[0] == '\r' && from[1] == '\n') {
			i += 2;
		} else {
			break;
		}
	}
	decoder->to = to;
	return i;
}

static void decode_padding(struct decoder *decoder)
{
	if (decoder->position >= 2)
		decoder->padding_due = 3 - decoder->position;
	else if (decoder->position == 0 && decoder->padding_due > 0)
		decoder->padding_due--;
	else
		decoder->valid = false;
	decoder->position = 0;
	decoder->ended = true;
}

static void decode_byte(struct decoder *decoder, char c)
{
	uint32_t value = value_of(c);

	if (value != (uint32_t)NOT_A_DIGIT) {
		decoder->valid = decoder->valid && !decoder->ended;
		decoder->bits = (decoder->bits & 0x3f) << 6 | value;
		if (decoder->position > 0)
			*decoder->to++ = (char)(decoder->bits >> (6 - 2 * decoder->position));
		decoder->position = (decoder->position + 1) % 4;
	} else if (c == '=') {
		decode_padding(decoder);
	} else if (!ascii_is_space(c)) {
		decoder->valid = false;
	}
}

bool mime_base64_decode(struct buf *out, struct slice text)
{
	char *start = buf_reserve(out, text.len / 4 * 3 + 2);
	struct decoder decoder = {.to = start, .valid = true};

	for (size_t i = 0; i < text.len; i++) {
		if (decoder.position == 0 && !decoder.ended)
			i += decode_groups(&decoder, slice_skip(text, i));
		if (i < text.len)
			decode_byte(&decoder, text.data[i]);
	}
	buf_commit(out, (size_t)(decoder.to - start));
	return decoder.valid && decoder.position == 0 && decoder.padding_due == 0;
}

/* For whole groups. */
static bool has_only_digits(struct slice text)
{
	uint32_t all = 0;

	for (const char *from = text.data; from < text.data + text.len; from += 4)
		all |= value_of(from[0]) | value_of(from[1]) | value_of(from[2]) |
		       value_of(from[3]);
	return all != (uint32_t)NOT_A_DIGIT;
}

size_t mime_base64_line_length(struct slice text)
{
	size_t length = slice_find(text, SLICE("\r\n"));
	struct buf bytes = {0};
	bool regular = length != SLICE_NONE && length > 0 && length % 4 == 0;

	while (text.len > 0 && ascii_is_space(text.data[text.len - 1]))
		text.len--;
	for (; regular && text.len > length; text = slice_skip(text, length + 2))
		regular = slice_starts_with(slice_skip(text, length), SLICE("\r\n")) &&
			  has_only_digits(slice_head(text, length));
	regular = regular && mime_base64_decode(&bytes, text);
	buf_free(&bytes);
	return regular ? length : 0;
}

void mime_base64_encode(struct buf *out, struct slice bytes)
{
	const unsigned char *from = (const unsigned char *)bytes.data;
	size_t len = (bytes.len + 2) / 3 * 4;
	char *to = buf_reserve(out, len);

	for (size_t i = 0; i < bytes.len; i += 3) {
		size_t left = bytes.len - i;
		uint32_t bits = (uint32_t)from[i] << 16 | (left > 1 ? from[i + 1] << 8 : 0) |
				(left > 2 ? from[i + 2] : 0);

		*to++ = digits[bits >> 18];
		*to++ = digits[bits >> 12 & 0x3f];
		*to++ = (char)(left > 1 ? digits[bits >> 6 & 0x3f] : '=');
		*to++ = (char)(left > 2 ? digits[bits & 0x3f] : '=');
	}
	buf_commit(out, len);
}

void mime_base64_encode_lines(struct buf *out, struct slice bytes)
{
	buf_reserve(out, (bytes.len / BYTES_PER_LINE + 1) * (BYTES_PER_LINE / 3 * 4 + 2));
	for (; bytes.len > 0; bytes = slice_skip(bytes, BYTES_PER_LINE)) {
		mime_base64_encode(out, slice_head(bytes, BYTES_PER_LINE));
		buf_add(out, SLICE("\r\n"));
	}
}
