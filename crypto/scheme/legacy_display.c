/* Finds and omits Legacy Display parts (Autocrypt draft 5.2) and elements (RFC 9788 4.5.3). */
#include "crypto/scheme/legacy_display.h"

#include "crypto/scheme/legacy_display_html.h"
#include "mime/charset.h"
#include "mime/header.h"
#include "mime/html.h"
#include "mime/parameters.h"

static bool is_only_fields(const struct mime_part *part)
{
	struct buf text = {0};
	struct mime_field field;
	bool fields = true;

	mime_part_text(&text, part);

	struct slice rest = slice_trim(buf_slice(&text));

	while (fields && mime_header_next(&rest, &field))
		fields = field.name.len > 0;
	fields = fields && rest.len == 0;
	buf_free(&text);
	return fields;
}

static bool part_repeats(const struct mime_part *part, const struct legacy_display_fields *fields)
{
	struct buf text = {0};

	mime_part_text(&text, part);

	bool repeats = legacy_display_fields_repeated(fields, buf_slice(&text));

	buf_free(&text);
	return repeats;
}

bool legacy_display_has_part(const struct mime_part *payload,
			     const struct legacy_display_fields *repeated)
{
	if (!mime_content_type_is(&payload->type, "multipart", "mixed") ||
	    payload->child_count != 2)
		return false;

	const struct mime_part *first = payload->children;

	/* The draft's later vectors use text/plain, which could also be the sender's own words. */
	return mime_parameter_is(first->type.parameters, "protected-headers", "v1") &&
	       (mime_content_type_is(&first->type, "text", "rfc822-headers") ||
		(mime_content_type_is(&first->type, "text", "plain") && is_only_fields(first))) &&
	       (repeated == NULL || part_repeats(first, repeated));
}

bool legacy_display_has_element(const struct mime_part *part)
{
	return (mime_content_type_is(&part->type, "text", "plain") ||
		mime_content_type_is(&part->type, "text", "html")) &&
	       mime_parameter_is(part->type.parameters, "hp-legacy-display", "1");
}

/* The text of one part, as omit() sees it. */
struct marked_text {
	bool html;
	struct slice charset;
	const struct legacy_display_fields *repeated;
};

static bool may_omit(const struct marked_text *marked, struct slice element)
{
	if (marked->repeated == NULL)
		return true;

	struct buf source = {0};
	struct buf text = {0};

	mime_charset_to_utf8(&source, marked->charset, element);
	if (marked->html && slice_find_nocase(element, SLICE("<img")) == SLICE_NONE)
		mime_html_to_text(&text, buf_slice(&source));
	else
		text = buf_take(&source);

	bool repeats = legacy_display_fields_repeated(marked->repeated, buf_slice(&text));

	buf_free(&source);
	buf_free(&text);
	return repeats;
}

/* RFC 9788 4.5.3.2: up to and including the first entirely blank line. */
static void omit_from_plain(struct buf *out, const struct marked_text *marked, struct slice text)
{
	struct slice rest = text;
	struct slice line;
	bool ended = false;

	while (!ended && slice_next_line(&rest, &line))
		ended = slice_chomp(line).len == 0;
	buf_add(out,
		ended && may_omit(marked, slice_head(text, text.len - rest.len)) ? rest : text);
}

/* RFC 9788 4.5.3.3. */
static void omit_from_html(struct buf *out, const struct marked_text *marked, struct slice html)
{
	struct slice rest = html;
	struct slice element;

	while (legacy_display_next_in_html(&rest, &element)) {
		if (!may_omit(marked, element))
			continue;
		buf_add(out, slice_head(html, (size_t)(element.data - html.data)));
		html = rest;
	}
	buf_add(out, html);
}

static void omit(struct buf *out, const struct marked_text *marked, struct slice text)
{
	(marked->html ? omit_from_html : omit_from_plain)(out, marked, text);
}

/* Whether a byte below 128 is always that ASCII character, so that no conversion is needed. */
static bool extends_ascii(struct slice charset)
{
	return !mime_charset_is_known(charset) || slice_is(charset, "us-ascii") ||
	       slice_is(charset, "utf-8") ||
	       slice_starts_with_nocase(charset, SLICE("iso-8859-")) ||
	       slice_starts_with_nocase(charset, SLICE("windows-125"));
}

void legacy_display_omit_element(struct buf *out, const struct mime_part *part,
				 struct slice content, const struct legacy_display_fields *repeated)
{
	struct marked_text marked = {.html = mime_content_type_is(&part->type, "text", "html"),
				     .repeated = repeated};
	struct buf charset = {0};
	struct buf text = {0};
	struct buf kept = {0};

	mime_parameter_get(part->type.parameters, "charset", &charset);
	if (!extends_ascii(buf_slice(&charset)) &&
	    mime_charset_to_utf8(&text, buf_slice(&charset), content)) {
		omit(&kept, &marked, buf_slice(&text));
		mime_charset_from_utf8(out, buf_slice(&charset), buf_slice(&kept));
	} else {
		marked.charset = buf_slice(&charset);
		omit(out, &marked, content);
	}
	buf_free(&charset);
	buf_free(&text);
	buf_free(&kept);
}
