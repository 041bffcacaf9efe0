/* Strips HTML to its text, in one pass and with no tree. */
#include "mime/html.h"

#include <unistr.h>

#define MAX_ENTITY_NAME 9

struct stripper {
	struct slice rest;
	struct buf *out;
	size_t start; /* of our text in `out` */
	size_t quote_depth;
};

/* Takes everything up to and including `end`, and returns what came before it. */
static struct slice take_through(struct slice *rest, struct slice end)
{
	size_t at = slice_find_nocase(*rest, end);
	struct slice before = slice_head(*rest, at);

	*rest = slice_skip(*rest, before.len + end.len);
	return before;
}

static bool take_prefix(struct slice *rest, struct slice prefix)
{
	if (!slice_starts_with_nocase(*rest, prefix))
		return false;
	*rest = slice_skip(*rest, prefix.len);
	return true;
}

static bool starts_with_name(struct slice tag, struct slice name)
{
	return tag.len > name.len && slice_starts_with_nocase(tag, name) &&
	       (tag.data[name.len] == '>' || ascii_is_space(tag.data[name.len]));
}

/* A ">" inside an attribute's quotes does not end the tag. False if nothing does. */
static bool skip_tag(struct slice *rest)
{
	char quote = '\0';

	for (size_t i = 0; i < rest->len; i++) {
		char c = rest->data[i];

		if (quote != '\0') {
			quote = (char)(c == quote ? '\0' : quote);
		} else if (c == '"' || c == '\'') {
			quote = c;
		} else if (c == '>') {
			*rest = slice_skip(*rest, i + 1);
			return true;
		}
	}
	*rest = slice_skip(*rest, rest->len);
	return false;
}

static void part_words(struct stripper *stripper)
{
	struct buf *out = stripper->out;

	if (out->len > stripper->start && out->data[out->len - 1] != ' ' &&
	    out->data[out->len - 1] != '\n')
		buf_add_char(out, ' ');
}

static void read_tag(struct stripper *stripper)
{
	bool ends_quote =
		stripper->quote_depth > 0 && starts_with_name(stripper->rest, SLICE("/blockquote"));

	if (ends_quote)
		stripper->quote_depth--;
	else if (starts_with_name(stripper->rest, SLICE("blockquote")))
		stripper->quote_depth++;
	if (!skip_tag(&stripper->rest))
		return;
	if (stripper->quote_depth > 0)
		buf_add(stripper->out, SLICE("\n>"));
	else if (ends_quote)
		buf_add_char(stripper->out, '\n');
	part_words(stripper);
}

/* After a "<". */
static void read_markup(struct stripper *stripper)
{
	struct slice *rest = &stripper->rest;

	if (take_prefix(rest, SLICE("!--"))) {
		take_through(rest, SLICE("-->"));
	} else if (take_prefix(rest, SLICE("![CDATA["))) {
		buf_add(stripper->out, take_through(rest, SLICE("]]>")));
	} else if (starts_with_name(*rest, SLICE("script"))) {
		take_through(rest, SLICE("</script>"));
		part_words(stripper);
	} else if (starts_with_name(*rest, SLICE("style"))) {
		take_through(rest, SLICE("</style>"));
		part_words(stripper);
	} else {
		read_tag(stripper);
	}
}

/* After a "&". As in Dovecot's previews, a stray "&" and an unknown reference leave nothing. */
static void read_reference(struct stripper *stripper)
{
	const int room = 4;
	size_t end = slice_find_char(slice_head(stripper->rest, MAX_ENTITY_NAME + 1), ';');
	uint32_t character;
	int len;

	if (end == SLICE_NONE)
		return;
	for (size_t i = 0; i < end; i++) {
		if (ascii_is_space(stripper->rest.data[i]))
			return;
	}
	character = mime_html_entity(slice_head(stripper->rest, end));
	stripper->rest = slice_skip(stripper->rest, end + 1);
	len = u8_uctomb((uint8_t *)buf_reserve(stripper->out, (size_t)room), character, room);
	if (character != 0 && len > 0)
		buf_commit(stripper->out, (size_t)len);
}

void mime_html_to_text(struct buf *out, struct slice html)
{
	struct stripper stripper = {.rest = html, .out = out, .start = out->len};

	while (stripper.rest.len > 0) {
		char c = stripper.rest.data[0];

		stripper.rest = slice_skip(stripper.rest, 1);
		if (c == '<')
			read_markup(&stripper);
		else if (c == '&')
			read_reference(&stripper);
		else
			buf_add_char(out, c);
	}
}
