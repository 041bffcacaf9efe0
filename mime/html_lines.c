/* Lays HTML out as plain text. Views hold the result, so it must not change within an edition. */
#include "mime/html.h"

#include "util/alloc.h"

#include <unistr.h>

#define MAX_QUOTE_DEPTH 8
#define MAX_REFERENCE_SIZE 10

struct layout {
	struct slice rest;
	struct buf *out;
	size_t start; /* of our text in `out` */
	size_t quote_depth;
	bool preformatted;
	/* What is due before the next character. */
	size_t line_ends;
	bool space;
};

static void add_text(struct layout *layout, struct slice text)
{
	struct buf *out = layout->out;
	bool first = out->len == layout->start;

	for (size_t i = 0; !first && i < layout->line_ends; i++)
		buf_add_char(out, '\n');
	if (first || layout->line_ends > 0) {
		for (size_t i = 0; i < MIN_OF(layout->quote_depth, MAX_QUOTE_DEPTH); i++)
			buf_add_str(out, "> ");
	} else if (layout->space) {
		buf_add_char(out, ' ');
	}
	layout->line_ends = 0;
	layout->space = false;
	buf_add(out, text);
}

static void skip_through(struct slice *rest, struct slice end)
{
	*rest = slice_skip(slice_skip(*rest, slice_find_nocase(*rest, end)), end.len);
}

/* Takes the text of an element that is never shown, and leaves its end tag. */
static void skip_content(struct slice *rest, struct slice name)
{
	for (struct slice after = *rest; after.len > 0; *rest = after) {
		*rest = slice_skip(after, slice_find(after, SLICE("</")));
		after = slice_skip(*rest, 2);
		if (slice_starts_with_nocase(after, name))
			return;
	}
}

static void obey(struct layout *layout, struct slice name, bool closing)
{
	static const char *const hidden[] = {"script", "style", "title", NULL};
	static const char *const paragraphs[] = {"blockquote", "h1",	"h2", "h3", "h4",
						 "h5",	       "h6",	"hr", "ol", "p",
						 "pre",	       "table", "ul", NULL};
	static const char *const lines[] = {"address", "article", "center", "dd",      "div", "dt",
					    "footer",  "header",  "li",	    "section", "tr",  NULL};

	if (slice_is_one_of(name, paragraphs))
		layout->line_ends = MAX_OF(layout->line_ends, 2);
	else if (slice_is_one_of(name, lines))
		layout->line_ends = MAX_OF(layout->line_ends, 1);
	else if (slice_is(name, "br"))
		layout->line_ends++;
	else if (slice_is(name, "td") || slice_is(name, "th"))
		layout->space = true;
	else if (slice_is(name, "img"))
		add_text(layout, SLICE("[image]"));
	else if (!closing && slice_is_one_of(name, hidden))
		skip_content(&layout->rest, name);

	if (slice_is(name, "pre"))
		layout->preformatted = !closing;
	else if (slice_is(name, "blockquote") && !closing)
		layout->quote_depth++;
	else if (slice_is(name, "blockquote") && layout->quote_depth > 0)
		layout->quote_depth--;
}

/* The length of a tag through its ">", which a quoted value may also hold. 0 if it never ends. */
static size_t tag_length(struct slice text)
{
	char quote = '\0';
	char previous = '\0';

	for (size_t i = 0; i < text.len; i++) {
		char c = text.data[i];

		if (quote != '\0' && c == quote)
			quote = '\0';
		else if (quote == '\0' && previous == '=' && (c == '"' || c == '\''))
			quote = c;
		else if (quote == '\0' && c == '>')
			return i + 1;
		if (!ascii_is_space(c))
			previous = c;
	}
	return 0;
}

static bool is_letter(char c)
{
	return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z';
}

/* At a "<". False if it is only that character. */
static bool read_markup(struct layout *layout)
{
	struct slice tag = layout->rest;
	bool closing = slice_starts_with(tag, SLICE("</"));
	struct slice name = slice_skip(tag, closing ? 2 : 1);
	size_t len = 0;

	if (slice_starts_with(tag, SLICE("<!--"))) {
		skip_through(&layout->rest, SLICE("-->"));
		return true;
	}
	if (name.len == 0 ||
	    !(is_letter(name.data[0]) || name.data[0] == '!' || name.data[0] == '?'))
		return false;
	tag.len = tag_length(tag);
	if (tag.len == 0) {
		/* It would take in whatever a client puts after this part. */
		add_text(layout, SLICE("[unfinished tag]"));
		layout->rest.len = 0;
		return true;
	}
	layout->rest = slice_skip(layout->rest, tag.len);
	while (len < name.len && (is_letter(name.data[len]) || ascii_is_digit(name.data[len])))
		len++;
	obey(layout, slice_head(name, len), closing);
	return true;
}

/* At a "&". False if it is only that character. */
static bool read_reference(struct layout *layout)
{
	struct slice name = slice_sub(layout->rest, 1, MAX_REFERENCE_SIZE);
	size_t end = slice_find_char(name, ';');
	uint32_t character = end != SLICE_NONE ? mime_html_entity(slice_head(name, end)) : 0;
	uint8_t bytes[4];
	int len = character != 0 ? u8_uctomb(bytes, character, sizeof(bytes)) : 0;

	if (len <= 0)
		return false;
	layout->rest = slice_skip(layout->rest, end + 2);
	if (character < ' ')
		layout->space = true;
	else
		add_text(layout, slice_make(bytes, (size_t)len));
	return true;
}

void mime_html_to_lines(struct buf *out, struct slice html)
{
	struct layout layout = {.rest = html, .out = out, .start = out->len};

	while (layout.rest.len > 0) {
		char c = layout.rest.data[0];

		if ((c == '<' && read_markup(&layout)) || (c == '&' && read_reference(&layout)))
			continue;
		if (layout.preformatted && c == '\n')
			layout.line_ends++;
		else if ((unsigned char)c > ' ' || (layout.preformatted && ascii_is_blank(c)))
			add_text(&layout, slice_head(layout.rest, 1));
		else
			layout.space = true;
		layout.rest = slice_skip(layout.rest, 1);
	}
	if (out->len > layout.start)
		buf_add_char(out, '\n');
}
