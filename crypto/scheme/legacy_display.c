/* Finds and omits Legacy Display parts (Autocrypt draft 5.2) and elements (RFC 9788 4.5.3). */
#include "crypto/scheme/legacy_display.h"

#include "crypto/scheme/legacy_display_html.h"
#include "mime/charset.h"
#include "mime/header.h"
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

bool legacy_display_has_part(const struct mime_part *payload)
{
	if (!mime_content_type_is(&payload->type, "multipart", "mixed") ||
	    payload->child_count != 2)
		return false;

	const struct mime_part *first = payload->children;

	/* The draft's later vectors use text/plain, which could also be the sender's own words. */
	return mime_parameter_is(first->type.parameters, "protected-headers", "v1") &&
	       (mime_content_type_is(&first->type, "text", "rfc822-headers") ||
		(mime_content_type_is(&first->type, "text", "plain") && is_only_fields(first)));
}

bool legacy_display_has_element(const struct mime_part *part)
{
	return (mime_content_type_is(&part->type, "text", "plain") ||
		mime_content_type_is(&part->type, "text", "html")) &&
	       mime_parameter_is(part->type.parameters, "hp-legacy-display", "1");
}

/* RFC 9788 4.5.3.2: up to and including the first entirely blank line. */
static void omit_from_plain(struct buf *out, struct slice text)
{
	struct slice rest = text;
	struct slice line;

	while (slice_next_line(&rest, &line)) {
		if (slice_chomp(line).len == 0) {
			buf_add(out, rest);
			return;
		}
	}
	buf_add(out, text);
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
				 struct slice content)
{
	void (*omit)(struct buf *, struct slice) = mime_content_type_is(&part->type, "text", "html")
							   ? legacy_display_omit_from_html
							   : omit_from_plain;
	struct buf charset = {0};
	struct buf text = {0};
	struct buf kept = {0};

	mime_parameter_get(part->type.parameters, "charset", &charset);
	if (!extends_ascii(buf_slice(&charset)) &&
	    mime_charset_to_utf8(&text, buf_slice(&charset), content)) {
		omit(&kept, buf_slice(&text));
		mime_charset_from_utf8(out, buf_slice(&charset), buf_slice(&kept));
	} else {
		omit(out, content);
	}
	buf_free(&charset);
	buf_free(&text);
	buf_free(&kept);
}
