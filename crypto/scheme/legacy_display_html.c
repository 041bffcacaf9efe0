/* Reads just enough HTML to find where a div starts and ends. One pass. */
#include "crypto/scheme/legacy_display_html.h"

struct tag {
	const char *start;
	struct slice name;
	struct slice classes;
	bool closing;
};

/* Takes bytes off `rest` up to the first of `stops`. */
static struct slice take_until(struct slice *rest, const char *stops)
{
	size_t len = 0;

	while (len < rest->len &&
	       (rest->data[len] == '\0' || strchr(stops, rest->data[len]) == NULL))
		len++;

	struct slice taken = slice_head(*rest, len);

	*rest = slice_skip(*rest, len);
	return taken;
}

static bool take(struct slice *rest, struct slice prefix)
{
	if (!slice_starts_with(*rest, prefix))
		return false;
	*rest = slice_skip(*rest, prefix.len);
	return true;
}

static void skip_space(struct slice *rest)
{
	while (rest->len > 0 && ascii_is_space(rest->data[0]))
		*rest = slice_skip(*rest, 1);
}

static struct slice take_attribute_value(struct slice *rest)
{
	const char *quote = take(rest, SLICE("\"")) ? "\"" : take(rest, SLICE("'")) ? "'" : NULL;
	struct slice value = take_until(rest, quote != NULL ? quote : " \t\r\n>");

	if (quote != NULL)
		*rest = slice_skip(*rest, 1);
	return value;
}

/* Reads through the ">" of a tag, which a quoted value may also hold. */
static void take_attributes(struct slice *rest, struct tag *tag)
{
	while (rest->len > 0 && !take(rest, SLICE(">"))) {
		struct slice name = take_until(rest, " \t\r\n/=>");

		skip_space(rest);
		if (take(rest, SLICE("/")) || !take(rest, SLICE("=")))
			continue;
		skip_space(rest);

		struct slice value = take_attribute_value(rest);

		if (slice_is(name, "class"))
			tag->classes = value;
	}
}

/* What these elements hold is text, whatever it looks like. */
static void skip_raw_text(struct slice *rest, struct slice name)
{
	static const char *const raw[] = {"script", "style", "textarea", "title", NULL};

	if (!slice_is_one_of(name, raw))
		return;
	while (rest->len > 0) {
		*rest = slice_skip(*rest, slice_find(*rest, SLICE("</")));
		*rest = slice_skip(*rest, 2);
		if (slice_starts_with_nocase(*rest, name))
			return;
	}
}

static bool next_tag(struct slice *rest, struct tag *tag_r)
{
	for (take_until(rest, "<"); rest->len > 0; take_until(rest, "<")) {
		*tag_r = (struct tag){.start = rest->data};
		*rest = slice_skip(*rest, 1);
		if (take(rest, SLICE("!--"))) {
			*rest = slice_skip(*rest, slice_find(*rest, SLICE("-->")));
			continue;
		}
		tag_r->closing = take(rest, SLICE("/"));
		if (rest->len == 0 || ascii_lower(rest->data[0]) < 'a' ||
		    ascii_lower(rest->data[0]) > 'z')
			continue;
		tag_r->name = take_until(rest, " \t\r\n/>");
		take_attributes(rest, tag_r);
		if (!tag_r->closing)
			skip_raw_text(rest, tag_r->name);
		return true;
	}
	return false;
}

static bool has_legacy_display_class(struct slice classes)
{
	for (skip_space(&classes); classes.len > 0; skip_space(&classes)) {
		if (slice_is(take_until(&classes, " \t\r\n"), "header-protection-legacy-display"))
			return true;
	}
	return false;
}

bool legacy_display_next_in_html(struct slice *rest, struct slice *element_r)
{
	const char *element = NULL;
	size_t depth = 0;
	struct tag tag;

	while (next_tag(rest, &tag)) {
		if (!slice_is(tag.name, "div"))
			continue;
		if (depth == 0) {
			if (!tag.closing && has_legacy_display_class(tag.classes)) {
				element = tag.start;
				depth = 1;
			}
		} else if (!tag.closing) {
			depth++;
		} else if (--depth == 0) {
			*element_r = slice_make(element, (size_t)(rest->data - element));
			return true;
		}
	}
	return false;
}

size_t legacy_display_offset_in_html(struct slice html)
{
	struct slice rest = slice_skip(html, slice_find_char(html, '<'));
	size_t offset = 0;
	struct tag tag;

	if (slice_starts_with_nocase(rest, SLICE("<!doctype"))) {
		take_until(&rest, ">");
		if (take(&rest, SLICE(">")))
			offset = html.len - rest.len;
	}
	while (next_tag(&rest, &tag)) {
		if (html.data[html.len - rest.len - 1] != '>')
			continue;
		if (!tag.closing && slice_is(tag.name, "body"))
			return html.len - rest.len;
		if (slice_is(tag.name, tag.closing ? "head" : "html"))
			offset = html.len - rest.len;
	}
	return offset;
}
