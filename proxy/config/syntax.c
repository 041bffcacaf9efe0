/* The lines of the configuration file. */
#include "proxy/config/syntax.h"

#include "util/alloc.h"
#include "util/text.h"

/* Word processors and web pages turn the first two pairs into the others. */
static const struct quotes {
	struct slice open;
	struct slice close;
} quotes[] = {
	{SLICE_INIT("\""), SLICE_INIT("\"")},
	{SLICE_INIT("'"), SLICE_INIT("'")},
	{SLICE_INIT("\u201c"), SLICE_INIT("\u201d")},
	{SLICE_INIT("\u2018"), SLICE_INIT("\u2019")},
};

bool config_decode(const char *path, struct slice bytes, struct buf *out, struct error *error_r)
{
	return text_decode(bytes, out) ||
	       error_set(error_r, "%s is not a text file; save it as plain text, in UTF-8", path);
}

static bool starts_comment(struct slice text)
{
	return text.len > 0 && (text.data[0] == '#' || text.data[0] == ';');
}

static bool is_blank_or_comment(struct slice text)
{
	text = text_trim(text);
	return text.len == 0 || starts_comment(text);
}

/* The offset of the first of `characters`, or the length. */
static size_t span_until(struct slice text, const char *characters)
{
	size_t at = 0;

	while (at < text.len && strchr(characters, text.data[at]) == NULL)
		at++;
	return at;
}

static bool parse_section(struct slice text, struct config_line *line_r, struct error *error_r)
{
	size_t close = slice_find_char(text, ']');
	struct slice inside;

	if (close == SLICE_NONE)
		return error_set(error_r, "the section's name lacks its closing ]");
	if (!is_blank_or_comment(slice_skip(text, close + 1)))
		return error_set(error_r, "move what follows the ] to a line of its own");
	inside = text_trim(slice_sub(text, 1, close - 1));
	line_r->kind = CONFIG_LINE_SECTION;
	line_r->name = slice_head(inside, span_until(inside, " \t"));
	line_r->value = text_trim(slice_skip(inside, line_r->name.len));
	return true;
}

static bool parse_setting(struct slice text, struct config_line *line_r, struct error *error_r)
{
	size_t separator = span_until(text, "=:");

	if (separator == 0 || separator == text.len ||
	    slice_starts_with(slice_skip(text, separator), SLICE("://")))
		return error_set(error_r, "write a line as NAME = VALUE, as [SECTION], or with # "
					  "before a comment");
	line_r->kind = CONFIG_LINE_SETTING;
	line_r->name = text_trim(slice_head(text, separator));
	line_r->value = text_trim(slice_skip(text, separator + 1));
	return true;
}

bool config_line_parse(struct slice text, struct config_line *line_r, struct error *error_r)
{
	text = text_trim(text);
	*line_r = (struct config_line){.kind = CONFIG_LINE_BLANK};
	if (text.len == 0)
		return true;
	if (starts_comment(text)) {
		line_r->kind = CONFIG_LINE_COMMENT;
		return true;
	}
	if (!text_is_printable(text))
		return error_set(error_r, "the line is not UTF-8, or holds a control character; "
					  "save the file as plain text, in UTF-8");
	return text.data[0] == '[' ? parse_section(text, line_r, error_r)
				   : parse_setting(text, line_r, error_r);
}

static const struct quotes *opening_quote(struct slice text)
{
	for (size_t i = 0; i < COUNT_OF(quotes); i++) {
		if (slice_starts_with(text, quotes[i].open))
			return &quotes[i];
	}
	return NULL;
}

static struct slice cut_comment(struct slice text)
{
	for (size_t at = 0; at < text.len; at++) {
		if (starts_comment(slice_skip(text, at)) &&
		    (at == 0 || ascii_is_blank(text.data[at - 1])))
			return text_trim(slice_head(text, at));
	}
	return text;
}

bool config_unquote(struct slice raw, bool command, struct slice *value_r, struct error *error_r)
{
	const struct quotes *pair = opening_quote(raw);
	struct slice inside;
	size_t close;

	*value_r = command && !starts_comment(raw) ? raw : cut_comment(raw);
	if (pair == NULL)
		return true;
	inside = slice_skip(raw, pair->open.len);
	close = slice_find(inside, pair->close);
	if (close == SLICE_NONE)
		return error_set(error_r, "the quote is not closed; close it on the same line");
	if (is_blank_or_comment(slice_skip(inside, close + pair->close.len))) {
		*value_r = slice_head(inside, close);
		return true;
	}
	return command ||
	       error_set(error_r, "put one pair of quotes round the whole value, or none");
}

static bool reads_back(struct slice raw, bool command, struct slice value)
{
	struct slice read;
	struct error ignored;

	return config_unquote(text_trim(raw), command, &read, &ignored) && slice_equal(read, value);
}

bool config_quote(struct slice value, bool command, struct buf *out, struct error *error_r)
{
	static const char *const marks[] = {"", "\"", "'"};
	size_t start = out->len;

	if (!text_is_printable(value))
		return error_set(error_r, "it must be one line of UTF-8 text");
	for (size_t i = 0; i < COUNT_OF(marks); i++) {
		buf_printf(out, "%s%.*s%s", marks[i], SLICE_ARG(value), marks[i]);
		if (reads_back(slice_skip(buf_slice(out), start), command, value))
			return true;
		buf_truncate(out, start);
	}
	return error_set(error_r, "it cannot be quoted; leave out one of its two kinds of quotes");
}

bool config_word_is(struct slice text, const char *word)
{
	if (text.len != strlen(word))
		return false;
	for (size_t i = 0; i < text.len; i++) {
		bool joins = word[i] == '_' || word[i] == '-';

		if (joins ? strchr("_- ", text.data[i]) == NULL
			  : ascii_lower(text.data[i]) != word[i])
			return false;
	}
	return true;
}
