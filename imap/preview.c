/* Picks a message's first text, and of it the first lines that are not quoted. */
#include "imap/preview.h"

#include "imap/content_limits.h"
#include "imap/write.h"
#include "mime/header.h"
#include "mime/html.h"

#include <unistr.h>

#define BYTE_ORDER_MARK 0xfeff

struct excerpt {
	struct buf text;
	size_t characters_left;
};

struct preview {
	struct excerpt own;
	struct excerpt quoted; /* shown only if the author wrote nothing else */
	bool space_due;
};

/* A digest's entry with no type of its own is shown as the text it is. */
static bool is_text(const struct mime_part *part, const char *subtype)
{
	struct mime_content_type type;
	struct slice value = mime_header_get(part->header, "Content-Type");

	return (mime_content_type_parse(value, &type) || value.data == NULL) &&
	       mime_content_type_is(&type, "text", subtype);
}

static const struct mime_part *find_alternative(const struct mime_part *alternatives)
{
	const struct mime_part *html = NULL, *other = NULL;

	for (const struct mime_part *part = alternatives->children; part != NULL;
	     part = part->next) {
		if (is_text(part, "plain"))
			return part;
		if (is_text(part, "html"))
			html = part;
		else if (is_text(part, NULL))
			other = part;
	}
	return html != NULL ? html : other;
}

static const struct mime_part *find_text(const struct mime_tree *tree)
{
	for (size_t i = 0; i < tree->count; i++) {
		const struct mime_part *part = &tree->parts[i];
		bool is_choice = mime_content_type_is(&part->type, "multipart", "alternative");
		const struct mime_part *chosen = is_choice ? find_alternative(part) : NULL;

		if (chosen != NULL)
			return chosen;
		if (is_text(part, NULL))
			return part;
		if (is_choice || part->kind == MIME_PART_MESSAGE)
			i += part->descendant_count;
	}
	return NULL;
}

static void add_character(struct preview *preview, struct excerpt *excerpt, struct slice character)
{
	/* An excerpt does not end with a space. */
	if (preview->space_due && excerpt->characters_left > 0 && --excerpt->characters_left > 0) {
		buf_add_char(&excerpt->text, ' ');
		preview->space_due = false;
	}
	if (excerpt->characters_left > 0) {
		buf_add(&excerpt->text, character);
		excerpt->characters_left--;
	}
}

static void add_line(struct preview *preview, struct excerpt *excerpt, struct slice line)
{
	while (line.len > 0 && preview->own.characters_left > 0) {
		ucs4_t c;
		size_t len = (size_t)u8_mbtouc(&c, (const uint8_t *)line.data, line.len);

		if (c == ' ' || (c >= '\t' && c <= '\r'))
			preview->space_due = preview->space_due || excerpt->text.len > 0;
		else if (c != '\0' && c != BYTE_ORDER_MARK)
			add_character(preview, excerpt, slice_head(line, len));
		line = slice_skip(line, len);
	}
}

static void write_excerpt(struct buf *out, struct slice text)
{
	struct preview preview = {
		.own.characters_left = IMAP_PREVIEW_LENGTH,
		.quoted.characters_left = IMAP_PREVIEW_LENGTH - 1,
	};
	struct slice line;

	while (preview.own.characters_left > 0 && slice_next_line(&text, &line)) {
		if (line.data[0] == '>')
			add_line(&preview, &preview.quoted, slice_skip(line, 1));
		else
			add_line(&preview, &preview.own, line);
	}
	if (preview.own.text.len == 0 && preview.quoted.text.len > 0) {
		buf_add_char(&preview.own.text, '>');
		buf_add(&preview.own.text, buf_slice(&preview.quoted.text));
	}
	imap_write_string(out, slice_trim(buf_slice(&preview.own.text)));
	buf_free(&preview.own.text);
	buf_free(&preview.quoted.text);
}

void imap_preview_write(struct buf *out, const struct mime_tree *tree)
{
	const struct mime_part *part = find_text(tree);
	struct buf text = {0}, stripped = {0};
	bool is_html = part != NULL && is_text(part, "html");

	if (part != NULL && part->encoding != MIME_ENCODING_UNKNOWN) {
		struct mime_part start = *part;

		start.body = slice_head(part->body, IMAP_MAX_PREVIEW_SOURCE);
		mime_part_text(&text, &start);
	}
	if (is_html)
		mime_html_to_text(&stripped, buf_slice(&text));
	write_excerpt(out, buf_slice(is_html ? &stripped : &text));
	buf_free(&text);
	buf_free(&stripped);
}
