/* HTML and iCalendar as plain text. */
#include "crypto/compose/text/markup.h"

#include "mime/html.h"
#include "util/alloc.h"

#include <unistr.h>

#define MAX_ENTITY_NAME 10
/* Deeper quoting is written as this deep, so that the text cannot outgrow its source by much. */
#define MAX_QUOTE_DEPTH 4

struct page {
	struct slice rest;
	struct buf *out;
	size_t quote_depth;
	bool preformatted;
	bool tight;	/* the open paragraph is Outlook's, which makes one of each line */
	bool in_line;	/* the line has text */
	bool has_space; /* one is due before further text */
};

static void add_text(struct page *page, struct slice text)
{
	if (!page->in_line)
		buf_add(page->out,
			slice_head(SLICE(">>>>"), MIN_OF(page->quote_depth, MAX_QUOTE_DEPTH)));
	else if (page->has_space)
		buf_add_char(page->out, ' ');
	buf_add(page->out, text);
	page->in_line = true;
	page->has_space = false;
}

static void break_line(struct page *page)
{
	if (page->in_line && page->has_space)
		buf_add_char(page->out, ' ');
	buf_add_char(page->out, '\n');
	page->in_line = false;
}

static void end_line(struct page *page)
{
	if (page->in_line)
		break_line(page);
}

static void end_paragraph(struct page *page)
{
	end_line(page);
	break_line(page);
}

static void skip_through(struct page *page, struct slice end)
{
	page->rest =
		slice_skip(slice_skip(page->rest, slice_find_nocase(page->rest, end)), end.len);
}

/* Takes a tag, after its "<". A ">" in an attribute's quotes does not end it. */
static struct slice take_tag(struct slice *rest)
{
	struct slice tag = *rest;
	char quote = '\0';
	size_t len = 0;

	for (; len < tag.len && (quote != '\0' || tag.data[len] != '>'); len++) {
		char c = tag.data[len];

		if (c == quote)
			quote = '\0';
		else if (quote == '\0' && (c == '"' || c == '\'') && len > 0 &&
			 tag.data[len - 1] == '=')
			quote = c;
	}
	*rest = slice_skip(tag, len + 1);
	return slice_head(tag, len);
}

static struct slice name_of(struct slice tag)
{
	size_t len = 0;

	while (len < tag.len && tag.data[len] != '/' && !ascii_is_space(tag.data[len]))
		len++;
	return slice_head(tag, len);
}

static void read_block_tag(struct page *page, struct slice tag, struct slice name, bool closes)
{
	static const char *const lines[] = {"div", "tr", "li", "dt", "dd", NULL};
	static const char *const paragraphs[] = {"table", "ul", "ol", "h1", "h2",
						 "h3",	  "h4", "hr", NULL};

	if (slice_is(name, "p")) {
		if (!closes)
			page->tight = slice_find_nocase(tag, SLICE("MsoNormal")) != SLICE_NONE;
		(page->tight ? end_line : end_paragraph)(page);
	} else if (slice_is(name, "blockquote")) {
		end_paragraph(page);
		page->quote_depth =
			closes ? MAX_OF(page->quote_depth, 1) - 1 : page->quote_depth + 1;
	} else if (slice_is(name, "pre")) {
		end_line(page);
		page->preformatted = !closes;
	} else if (slice_is_one_of(name, lines)) {
		end_line(page);
	} else if (slice_is_one_of(name, paragraphs)) {
		end_paragraph(page);
	}
}

static void read_tag(struct page *page)
{
	struct slice tag = take_tag(&page->rest);
	bool closes = slice_starts_with(tag, SLICE("/"));
	struct slice name = name_of(slice_skip(tag, closes));

	if (slice_is(name, "br"))
		break_line(page);
	else if (slice_is(name, "td") || slice_is(name, "th"))
		page->has_space = true;
	else if (!closes && slice_is(name, "style"))
		skip_through(page, SLICE("</style>"));
	else if (!closes && slice_is(name, "script"))
		skip_through(page, SLICE("</script>"));
	else
		read_block_tag(page, tag, name, closes);
}

static void read_reference(struct page *page)
{
	size_t end = slice_find_char(slice_head(page->rest, MAX_ENTITY_NAME), ';');
	struct slice name = slice_head(page->rest, end != SLICE_NONE ? end : 0);
	uint32_t character = slice_is(name, "apos") ? '\'' : mime_html_entity(name);
	uint8_t bytes[4];
	int len = character != 0 ? u8_uctomb(bytes, character, sizeof(bytes)) : 0;

	if (len <= 0) {
		add_text(page, SLICE("&"));
		return;
	}
	page->rest = slice_skip(page->rest, end + 1);
	add_text(page, character == 0xa0 ? SLICE(" ") : slice_make(bytes, (size_t)len));
}

static bool starts_tag(struct slice rest)
{
	char c = (char)(rest.len > 0 ? ascii_lower(rest.data[0]) : '\0');

	return (c >= 'a' && c <= 'z') || c == '/' || c == '!' || c == '?';
}

void markup_flatten_html(struct slice html, struct buf *out)
{
	struct page page = {.rest = html, .out = out};

	while (page.rest.len > 0) {
		struct slice first = slice_head(page.rest, 1);
		char c = first.data[0];

		page.rest = slice_skip(page.rest, 1);
		if (c == '<' && slice_starts_with(page.rest, SLICE("!--")))
			skip_through(&page, SLICE("-->"));
		else if (c == '<' && starts_tag(page.rest))
			read_tag(&page);
		else if (c == '&')
			read_reference(&page);
		else if (c == '\n' && page.preformatted)
			break_line(&page);
		else if (ascii_is_space(c))
			page.has_space |= c != '\r';
		else
			add_text(&page, first);
	}
}

/* RFC 5545 3.1. */
static bool next_content_line(struct slice *rest, struct buf *line_r)
{
	struct slice line;

	if (!slice_next_line(rest, &line))
		return false;
	buf_set(line_r, slice_chomp(line));
	while (rest->len > 0 && ascii_is_blank(rest->data[0]) && slice_next_line(rest, &line))
		buf_add(line_r, slice_skip(slice_chomp(line), 1));
	return true;
}

/* RFC 5545 3.3.11. */
static void add_unescaped(struct buf *out, struct slice value)
{
	for (size_t i = 0; i < value.len; i++) {
		bool escaped = value.data[i] == '\\' && i + 1 < value.len;
		char c = value.data[i += escaped];

		buf_add_char(out, (char)(escaped && ascii_lower(c) == 'n' ? '\n' : c));
	}
	buf_add_str(out, "\n\n");
}

void markup_flatten_calendar(struct slice calendar, struct buf *out, struct buf *uid_r)
{
	static const char *const written[] = {"SUMMARY", "DESCRIPTION", "COMMENT", NULL};
	struct buf line = {0};

	while (next_content_line(&calendar, &line)) {
		struct slice value = buf_slice(&line);
		struct slice name = {0};

		slice_next_token(&value, ':', &name);
		name = slice_head(name, slice_find_char(name, ';'));
		if (slice_is_one_of(name, written))
			add_unescaped(out, value);
		else if (slice_is(name, "UID") && uid_r->len == 0)
			buf_add(uid_r, value);
	}
	buf_free(&line);
}
