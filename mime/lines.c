/* Line ends, and what 7-bit transport can carry. */
#include "mime/lines.h"

#include "mime/limits.h"

static bool ends_with_bare_lf(struct slice line)
{
	return line.data[line.len - 1] == '\n' &&
	       (line.len == 1 || line.data[line.len - 2] != '\r');
}

static size_t count_bare_lfs(struct slice text)
{
	struct slice line;
	size_t count = 0;

	while (slice_next_line(&text, &line))
		count += ends_with_bare_lf(line);
	return count;
}

bool mime_is_crlf(struct slice text)
{
	struct slice line;

	while (slice_next_line(&text, &line)) {
		if (ends_with_bare_lf(line))
			return false;
	}
	return true;
}

void mime_add_crlf(struct buf *out, struct slice text)
{
	size_t missing = count_bare_lfs(text);
	struct slice line;

	if (missing == 0) {
		buf_add(out, text);
		return;
	}
	/* One allocation: growing by steps would hold a large message twice. */
	buf_reserve(out, text.len + missing);
	while (slice_next_line(&text, &line)) {
		if (ends_with_bare_lf(line)) {
			buf_add(out, slice_head(line, line.len - 1));
			buf_add(out, SLICE("\r\n"));
		} else {
			buf_add(out, line);
		}
	}
}

struct slice mime_as_crlf(struct slice text, struct buf *scratch)
{
	if (mime_is_crlf(text))
		return text;
	buf_clear(scratch);
	mime_add_crlf(scratch, text);
	return buf_slice(scratch);
}

size_t mime_count_lines(struct slice text)
{
	struct slice line;
	size_t count = 0;

	while (slice_next_line(&text, &line))
		count += line.data[line.len - 1] == '\n';
	return count;
}

bool mime_is_7bit(struct slice text)
{
	struct slice line;

	while (slice_next_line(&text, &line)) {
		line = slice_chomp(line);
		if (line.len > MIME_MAX_LINE)
			return false;
		for (size_t i = 0; i < line.len; i++) {
			unsigned char c = (unsigned char)line.data[i];

			if (c == '\0' || c == '\r' || c > 127)
				return false;
		}
	}
	return true;
}
