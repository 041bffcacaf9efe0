/* Dot-stuffing and its removal. */
#include "proxy/upstream/smtp_data.h"

#define CRLF SLICE("\r\n")
#define FINAL_DOT SLICE(".\r\n")

static bool is_break(char c)
{
	return c == '\r' || c == '\n';
}

/* Each step takes what it used off `rest`, and returns false if it needs more to go on. */
static bool step_line_start(enum smtp_data_position *position, struct slice *rest)
{
	bool proper = *position == SMTP_DATA_AFTER_CRLF;

	if (rest->data[0] == '.') {
		if (rest->len < FINAL_DOT.len)
			return false;
		if (proper && slice_starts_with(*rest, FINAL_DOT)) {
			*rest = slice_skip(*rest, FINAL_DOT.len);
			*position = SMTP_DATA_ENDED;
			return true;
		}
		/* After a bare break, some clients double a dot and some do not. */
		if (rest->data[1] == '.' || (proper && !is_break(rest->data[1])))
			*rest = slice_skip(*rest, 1);
	}
	*position = SMTP_DATA_IN_LINE;
	return true;
}

static bool step_in_line(enum smtp_data_position *position, struct slice *rest, struct buf *out)
{
	size_t len = 0;
	bool proper;

	while (len < rest->len && !is_break(rest->data[len]))
		len++;
	buf_add(out, slice_head(*rest, len));
	*rest = slice_skip(*rest, len);
	if (rest->len == 0 || (rest->len == 1 && rest->data[0] == '\r'))
		return false;
	proper = slice_starts_with(*rest, CRLF);
	buf_add(out, CRLF);
	*rest = slice_skip(*rest, proper ? CRLF.len : 1);
	*position = proper ? SMTP_DATA_AFTER_CRLF : SMTP_DATA_AFTER_BARE_BREAK;
	return true;
}

size_t smtp_data_decode(enum smtp_data_position *position, struct slice input, struct buf *out)
{
	struct slice rest = input;
	bool going = true;

	while (going && rest.len > 0 && *position != SMTP_DATA_ENDED) {
		going = *position == SMTP_DATA_IN_LINE ? step_in_line(position, &rest, out)
						       : step_line_start(position, &rest);
	}
	return input.len - rest.len;
}

size_t smtp_data_encode(struct slice message, size_t offset, size_t len, struct buf *out)
{
	struct slice rest = slice_sub(message, offset, len);
	struct slice line;

	while (slice_next_line(&rest, &line)) {
		if (line.data[0] == '.' && (offset == 0 || message.data[offset - 1] == '\n'))
			buf_add_char(out, '.');
		buf_add(out, line);
		offset += line.len;
	}
	if (offset == message.len) {
		if (message.len > 0 && !slice_ends_with(message, CRLF))
			buf_add(out, CRLF);
		buf_add(out, FINAL_DOT);
	}
	return offset;
}
