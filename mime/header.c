/* Reading and writing header fields. */
#include "mime/header.h"

#include "mime/limits.h"

/* RFC 5322 2.1.1 */
#define FOLD_COLUMN 78
#define UTF8_MAX_TRAILING 3

static size_t empty_line_length(struct slice text)
{
	if (text.len >= 1 && text.data[0] == '\n')
		return 1;
	return text.len >= 2 && text.data[0] == '\r' && text.data[1] == '\n' ? 2 : 0;
}

static size_t line_end(struct slice text, size_t start)
{
	const char *lf = memchr(text.data + start, '\n', text.len - start);

	return lf != NULL ? (size_t)(lf - text.data) + 1 : text.len;
}

bool mime_header_next_raw(struct slice *rest, struct slice *raw_r)
{
	size_t end = 0;

	if (rest->len == 0 || empty_line_length(*rest) > 0)
		return false;
	do
		end = line_end(*rest, end);
	while (end < rest->len && ascii_is_blank(rest->data[end]));
	*raw_r = slice_head(*rest, end);
	*rest = slice_skip(*rest, end);
	return true;
}

/* The offset of the colon in the field's first line, or SLICE_NONE. */
static size_t find_colon(struct slice raw)
{
	for (size_t i = 0; i < raw.len && raw.data[i] != '\n'; i++) {
		if (raw.data[i] == ':')
			return i;
	}
	return SLICE_NONE;
}

static struct slice name_before(struct slice raw, size_t colon)
{
	size_t len = colon == SLICE_NONE ? 0 : colon;

	/* RFC 5322 4.5 */
	while (len > 0 && ascii_is_blank(raw.data[len - 1]))
		len--;
	return slice_head(raw, len);
}

struct slice mime_field_name(struct slice raw)
{
	return name_before(raw, find_colon(raw));
}

static struct mime_field field_parse(struct slice raw)
{
	size_t colon = find_colon(raw);

	return (struct mime_field){
		.raw = raw,
		.name = name_before(raw, colon),
		.value = slice_trim(colon == SLICE_NONE ? raw : slice_skip(raw, colon + 1)),
	};
}

bool mime_header_next(struct slice *rest, struct mime_field *field_r)
{
	struct slice raw;

	if (!mime_header_next_raw(rest, &raw))
		return false;
	*field_r = field_parse(raw);
	return true;
}

void mime_split(struct slice entity, struct slice *header_r, struct slice *body_r)
{
	struct slice rest = entity;
	struct slice raw;

	while (mime_header_next_raw(&rest, &raw))
		continue;
	rest = slice_skip(rest, empty_line_length(rest));
	if (header_r != NULL)
		*header_r = slice_head(entity, entity.len - rest.len);
	if (body_r != NULL)
		*body_r = rest;
}

bool mime_header_next_named(struct slice *rest, const char *name, struct mime_field *field_r)
{
	struct slice raw;

	while (mime_header_next_raw(rest, &raw)) {
		if (ascii_lower(raw.data[0]) == ascii_lower(name[0]) &&
		    slice_is(mime_field_name(raw), name)) {
			*field_r = field_parse(raw);
			return true;
		}
	}
	return false;
}

bool mime_header_find(struct slice header, const char *name, struct mime_field *field_r)
{
	return mime_header_next_named(&header, name, field_r);
}

struct slice mime_header_get(struct slice header, const char *name)
{
	struct mime_field field;

	return mime_header_find(header, name, &field) ? field.value : (struct slice){0};
}

size_t mime_header_count(struct slice header, const char *name)
{
	struct mime_field field;
	size_t count = 0;

	while (mime_header_next_named(&header, name, &field))
		count++;
	return count;
}

static bool is_name_char(char c)
{
	return c > ' ' && c <= '~' && c != ':';
}

bool mime_field_name_is_valid(struct slice name)
{
	for (size_t i = 0; i < name.len; i++) {
		if (!is_name_char(name.data[i]))
			return false;
	}
	return name.len > 0;
}

void mime_unfold(struct buf *out, struct slice value)
{
	struct slice line;

	while (slice_next_line(&value, &line))
		buf_add(out, slice_chomp(line));
}

void mime_squeeze_spaces(struct buf *out, struct slice text)
{
	for (size_t i = 0; i < text.len; i++) {
		if (!ascii_is_space(text.data[i]))
			buf_add_char(out, text.data[i]);
		else if (i == 0 || !ascii_is_space(text.data[i - 1]))
			buf_add_char(out, ' ');
	}
}

void mime_field_copy(struct buf *out, const struct mime_field *field)
{
	struct slice rest = field->raw;
	struct slice line;

	if (rest.len > 0 && (ascii_is_blank(rest.data[0]) || rest.data[0] == '\r'))
		return;
	while (slice_next_line(&rest, &line)) {
		size_t start = out->len;

		buf_add(out, slice_chomp(line));
		for (size_t i = start; i < out->len; i++) {
			if (out->data[i] == '\r')
				out->data[i] = ' ';
		}
		buf_add(out, SLICE("\r\n"));
	}
}

/* A line break that is no fold still parts two words, so it leaves a space. */
static void add_on_one_line(struct buf *out, struct slice value)
{
	struct slice line;

	while (slice_next_line(&value, &line)) {
		line = slice_chomp(line);
		for (size_t i = 0; i < line.len; i++) {
			unsigned char c = (unsigned char)line.data[i];

			buf_add_char(out, (char)((c < ' ' && c != '\t') || c == 127 ? ' ' : c));
		}
		if (value.len > 0 && !ascii_is_blank(value.data[0]))
			buf_add_char(out, ' ');
	}
}

/* Takes a word and the blanks before it. */
static struct slice take_word(struct slice *rest)
{
	size_t len = 0;
	struct slice word;

	while (len < rest->len && ascii_is_blank(rest->data[len]))
		len++;
	while (len < rest->len && !ascii_is_blank(rest->data[len]))
		len++;
	word = slice_head(*rest, len);
	*rest = slice_skip(*rest, len);
	return word;
}

/* Returns the column after the word. */
static size_t add_word(struct buf *out, size_t column, struct slice word)
{
	for (size_t i = 0; i < word.len; i++, column++) {
		bool inside_character = (word.data[i] & 0xc0) == 0x80;

		if (column >= MIME_MAX_LINE - (inside_character ? 0 : UTF8_MAX_TRAILING)) {
			buf_add(out, SLICE("\r\n "));
			column = 1;
		}
		buf_add_char(out, word.data[i]);
	}
	return column;
}

void mime_field_write(struct buf *out, struct slice name, struct slice value)
{
	struct buf line = {0};
	struct slice rest;
	size_t column;

	for (size_t i = 0; i < name.len; i++)
		buf_add_char(out, (char)(is_name_char(name.data[i]) ? name.data[i] : '_'));
	buf_add(out, SLICE(": "));
	add_on_one_line(&line, value);
	rest = slice_trim(buf_slice(&line));
	column = add_word(out, name.len + 2, take_word(&rest));
	while (rest.len > 0) {
		struct slice word = take_word(&rest);

		if (column + word.len > FOLD_COLUMN) {
			buf_add(out, SLICE("\r\n"));
			column = 0;
		}
		column = add_word(out, column, word);
	}
	buf_add(out, SLICE("\r\n"));
	buf_free(&line);
}
