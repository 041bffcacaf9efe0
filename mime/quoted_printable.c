/* Quoted-printable (RFC 2045 6.7). Declared in transfer.h. */
#include "mime/transfer.h"

#define MAX_LINE 76

int mime_hex_digit(char c)
{
	c = ascii_lower(c);
	if (ascii_is_digit(c))
		return c - '0';
	return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

int mime_hex_pair(struct slice text)
{
	int high, low;

	if (text.len < 2)
		return -1;
	high = mime_hex_digit(text.data[0]);
	low = mime_hex_digit(text.data[1]);
	return high >= 0 && low >= 0 ? high << 4 | low : -1;
}

bool mime_hex_unescape(struct buf *out, char escape, struct slice text)
{
	bool valid = true;
	size_t at;

	while ((at = slice_find_char(text, escape)) != SLICE_NONE) {
		int byte = mime_hex_pair(slice_skip(text, at + 1));

		buf_add(out, slice_head(text, at));
		buf_add_char(out, (char)(byte >= 0 ? byte : escape));
		text = slice_skip(text, at + (byte >= 0 ? 3 : 1));
		valid = valid && byte >= 0;
	}
	buf_add(out, text);
	return valid;
}

bool mime_qp_decode(struct buf *out, struct slice text)
{
	struct slice line;
	bool valid = true;

	buf_reserve(out, text.len);
	while (slice_next_line(&text, &line)) {
		struct slice content = slice_chomp(line);
		bool breaks = content.len < line.len;

		/* Rule 3: trailing blanks were added in transport. */
		while (content.len > 0 && ascii_is_blank(content.data[content.len - 1]))
			content.len--;
		if (content.len > 0 && content.data[content.len - 1] == '=') {
			content.len--;
			breaks = false;
		}
		if (!mime_hex_unescape(out, '=', content) ||
		    slice_find_char(content, '\r') != SLICE_NONE)
			valid = false;
		if (breaks)
			buf_add(out, SLICE("\r\n"));
	}
	return valid;
}

/* Whether the first byte of `rest`, the remainder of a line, may stand for itself. */
static bool is_literal(struct slice rest, size_t column)
{
	char c = rest.data[0];

	if (column == 0 && (c == '.' || slice_starts_with(rest, SLICE("--")) ||
			    slice_starts_with(rest, SLICE("From "))))
		return false;
	if (ascii_is_blank(c))
		return rest.len > 1;
	return c > ' ' && c <= '~' && c != '=';
}

static void encode_line(struct buf *out, struct slice line)
{
	size_t column = 0;

	while (line.len > 0) {
		size_t width = is_literal(line, column) ? 1 : 3;

		/* All but the last byte must leave room for a soft break's "=". */
		if (column + width + (line.len > 1) > MAX_LINE) {
			buf_add(out, SLICE("=\r\n"));
			column = 0;
			continue;
		}
		if (width == 1) {
			buf_add_char(out, line.data[0]);
		} else {
			buf_add_char(out, '=');
			buf_add_hex(out, slice_head(line, 1));
		}
		column += width;
		line = slice_skip(line, 1);
	}
}

void mime_qp_encode(struct buf *out, struct slice text)
{
	size_t end;

	while ((end = slice_find(text, SLICE("\r\n"))) != SLICE_NONE) {
		encode_line(out, slice_head(text, end));
		buf_add(out, SLICE("\r\n"));
		text = slice_skip(text, end + 2);
	}
	encode_line(out, text);
}
