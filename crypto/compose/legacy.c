/* Writing Legacy Display Elements (RFC 9788 5.2.2 to 5.2.5, and 10.3). */
#include "crypto/compose/legacy.h"

#include "crypto/scheme/legacy_display_html.h"
#include "mime/charset.h"
#include "mime/header.h"
#include "mime/parameters.h"
#include "mime/words.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* The length of the line break or other blank that starts `text`, or 0. */
static size_t blank_length(struct slice text)
{
	static const struct slice unicode_breaks[] = {
		SLICE_INIT("\xc2\x85"),
		SLICE_INIT("\xe2\x80\xa8"),
		SLICE_INIT("\xe2\x80\xa9"),
	};

	for (size_t i = 0; i < COUNT_OF(unicode_breaks); i++) {
		if (slice_starts_with(text, unicode_breaks[i]))
			return unicode_breaks[i].len;
	}
	return (unsigned char)text.data[0] <= ' ' || text.data[0] == '\x7f';
}

/* Appends each word behind one space. No blank ends the line, which format=flowed would join. */
static void add_words(struct buf *out, struct slice text)
{
	bool between_words = true;

	while (text.len > 0) {
		size_t blank = blank_length(text);

		if (blank == 0) {
			if (between_words)
				buf_add_char(out, ' ');
			buf_add_char(out, text.data[0]);
		}
		between_words = blank > 0;
		text = slice_skip(text, MAX_OF(blank, 1));
	}
}

void legacy_write_lines(struct slice obscured, struct buf *out)
{
	struct buf decoded = {0};
	struct mime_field field;

	while (mime_header_next(&obscured, &field)) {
		buf_clear(&decoded);
		mime_words_decode(&decoded, field.value);
		buf_add(out, field.name);
		buf_add_char(out, ':');
		add_words(out, buf_slice(&decoded));
		buf_add_str(out, "\r\n");
	}
	buf_free(&decoded);
}

/* RFC 9788 5.2.4 and RFC 9787 7.1. */
bool legacy_suits(const struct mime_part *part)
{
	if (!mime_content_type_is(&part->type, "text", "plain") &&
	    !mime_content_type_is(&part->type, "text", "html"))
		return false;
	for (; part != NULL; part = part->parent) {
		const struct mime_part *parent = part->parent;

		if (slice_is(mime_disposition_of(part->header).type, "attachment"))
			return false;
		if (parent == NULL ||
		    mime_content_type_is(&parent->type, "multipart", "alternative"))
			continue;
		if (parent->kind != MIME_PART_MULTIPART || parent->children != part)
			return false;
	}
	return true;
}

static void write_html_element(struct slice lines, struct buf *out)
{
	static const char *const references[128] = {
		['<'] = "&lt;",	  ['>'] = "&gt;",  ['\''] = "&apos;",
		['"'] = "&quot;", ['&'] = "&amp;",
	};

	lines = slice_chomp(lines);
	buf_add_str(out, "<div class=\"header-protection-legacy-display\">\r\n<pre>");
	for (size_t i = 0; i < lines.len; i++) {
		unsigned char c = (unsigned char)lines.data[i];

		if (c < COUNT_OF(references) && references[c] != NULL)
			buf_add_str(out, references[c]);
		else
			buf_add_char(out, lines.data[i]);
	}
	buf_add_str(out, "</pre></div>");
}

static void insert_element(const struct mime_part *part, struct slice lines, struct buf *text)
{
	struct buf element = {0};
	size_t offset = 0;

	if (mime_content_type_is(&part->type, "text", "html")) {
		write_html_element(lines, &element);
		offset = legacy_display_offset_in_html(buf_slice(text));
		if (offset == 0 && slice_starts_with(buf_slice(text), SLICE(BYTE_ORDER_MARK)))
			offset = SLICE(BYTE_ORDER_MARK).len;
	} else {
		buf_add(&element, lines);
		buf_add_str(&element, "\r\n");
	}
	buf_splice(text, offset, 0, buf_slice(&element));
	buf_free(&element);
}

enum legacy_outcome legacy_add_element(const struct mime_part *part, struct slice lines,
				       struct buf *content)
{
	enum legacy_outcome outcome = LEGACY_LEFT_OUT;
	struct buf charset = {0};
	struct buf text = {0};

	mime_parameter_get(part->type.parameters, "charset", &charset);
	if ((charset.len == 0 || mime_charset_is_known(buf_slice(&charset))) &&
	    mime_charset_to_utf8(&text, buf_slice(&charset), buf_slice(content))) {
		insert_element(part, lines, &text);
		buf_clear(content);
		outcome = LEGACY_ADDED;
		if (!mime_charset_from_utf8(content, buf_slice(&charset), buf_slice(&text))) {
			buf_set(content, buf_slice(&text));
			outcome = LEGACY_ADDED_AS_UTF8;
		}
	}
	buf_free(&charset);
	buf_free(&text);
	return outcome;
}
