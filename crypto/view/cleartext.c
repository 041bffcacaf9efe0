/* Finds the type, charset and name of cleartext that may have no MIME header. */
#include "crypto/view/cleartext.h"

#include "crypto/scheme/ciphertext.h"
#include "crypto/view/side_file.h"
#include "mime/charset.h"
#include "mime/header.h"

#define ESCAPE '\x1b'

/* Whether it names a charset that bytes which are not UTF-8 could be in. */
static bool is_legacy_charset(struct slice charset)
{
	return mime_charset_is_known(charset) && !mime_charset_is_read_as_utf8(charset);
}

void cleartext_label_read(const struct layer *layer, struct cleartext_label *label_r)
{
	const struct mime_part *part = layer->content;
	/* PGP Desktop's partitioned format keeps each part's label here. */
	struct slice saved =
		mime_header_get(part->header, "X-Content-PGP-Universal-Saved-Content-Type");
	struct mime_content_type type;

	if (!mime_content_type_parse(saved, &type))
		type = part->type;
	*label_r = (struct cleartext_label){.html = mime_content_type_is(&type, "text", "html")};
	if (is_legacy_charset(layer->charset))
		buf_add(&label_r->charset, layer->charset);
	else
		mime_parameter_get(type.parameters, "charset", &label_r->charset);
	mime_part_filename(&label_r->name, part);
	label_r->name.len = ciphertext_inner_name(buf_slice(&label_r->name)).len;
}

void cleartext_label_free(struct cleartext_label *label)
{
	buf_free(&label->charset);
	buf_free(&label->name);
}

/* A header with a Content-Type, nothing in it but fields, and an empty line after it. */
static bool is_entity(struct slice text)
{
	struct mime_content_type type;
	struct mime_field field;
	bool typed = false;

	while (mime_header_next(&text, &field)) {
		if (!mime_field_name_is_valid(field.name))
			return false;
		typed = typed || (slice_is(field.name, "Content-Type") &&
				  mime_content_type_parse(field.value, &type));
	}
	return typed && text.len > 0;
}

static bool is_html_document(struct slice text)
{
	text = slice_trim(text);
	return slice_starts_with_nocase(text, SLICE("<html")) ||
	       slice_starts_with_nocase(text, SLICE("<!doctype html"));
}

/*
 * The label is that of the armor, which is ASCII, so mail programs and servers change it freely.
 * Empty if the cleartext is no text.
 */
static struct slice charset_of(const struct decryption *decryption, struct slice label)
{
	struct slice text = buf_slice(&decryption->cleartext);

	if (slice_starts_with(text, SLICE("\xff\xfe")) ||
	    slice_starts_with(text, SLICE("\xfe\xff")))
		return SLICE("utf-16");
	if (slice_find_char(text, '\0') != SLICE_NONE) {
		bool wide = slice_starts_with_nocase(label, SLICE("utf-16")) &&
			    is_legacy_charset(label);

		return wide ? label : (struct slice){0};
	}
	/* These are in seven bits, and so are valid UTF-8 too. */
	if (slice_starts_with_nocase(label, SLICE("iso-2022-")) && mime_is_ascii(text) &&
	    slice_find_char(text, ESCAPE) != SLICE_NONE)
		return label;
	if (decryption->is_utf8 || mime_is_utf8(text))
		return SLICE("utf-8");
	return is_legacy_charset(label) ? label : SLICE("windows-1252");
}

void cleartext_make_body(struct decryption *decryption, const struct cleartext_label *label)
{
	struct slice text = buf_slice(&decryption->cleartext);
	struct buf part = {0};

	if (is_entity(text))
		return;

	struct slice charset = charset_of(decryption, buf_slice(&label->charset));

	/* A document may have no NUL in it, and would not survive as text. */
	if (charset.len == 0 || side_file_is_document(buf_slice(&decryption->file_name))) {
		cleartext_make_file(decryption, label, false);
		return;
	}
	buf_printf(
		&part,
		"Content-Type: text/%s; charset=utf-8\r\nContent-Transfer-Encoding: 8bit\r\n\r\n",
		label->html && is_html_document(text) ? "html" : "plain");
	mime_charset_to_utf8(&part, charset, text);
	buf_free(&decryption->cleartext);
	decryption->cleartext = part;
}

void cleartext_make_file(struct decryption *decryption, const struct cleartext_label *label,
			 bool inert)
{
	/* What programs write when they are given no file, or one that is for the screen only. */
	static const char *const nameless[] = {"", "-", "_CONSOLE", "msg.txt", "stdin", NULL};
	struct slice name = buf_slice(&decryption->file_name);
	struct buf part = {0};

	if (slice_is_one_of(name, nameless) && label->name.len > 0)
		name = buf_slice(&label->name);
	side_file_write(&part, name, buf_slice(&decryption->cleartext), inert);
	buf_free(&decryption->cleartext);
	decryption->cleartext = part;
}
