/* Writes attachments, and makes their names safe. */
#include "crypto/view/attachment.h"

#include "mime/charset.h"
#include "mime/header.h"

#include <unictype.h>
#include <unistr.h>

/* Of the end of a name that is too long: enough for the extension. */
#define KEPT_END_SIZE 20

void attachment_write(struct buf *out, const char *type, struct slice name, const char *description,
		      struct slice content)
{
	struct buf disposition = {0};

	buf_add_str(&disposition, "attachment");
	mime_parameter_write(&disposition, "filename", name);

	buf_printf(out, "Content-Type: %s\r\n", type);
	mime_field_write(out, SLICE("Content-Disposition"), buf_slice(&disposition));
	if (description != NULL)
		mime_field_write(out, SLICE("Content-Description"), slice_of(description));
	buf_add_str(out, "Content-Transfer-Encoding: base64\r\n\r\n");
	mime_base64_encode_lines(out, content);
	buf_free(&disposition);
}

/* Appends what follows the last folder. Without '?', no client finds an encoded word in it. */
static void add_safe_characters(struct buf *out, struct slice name)
{
	while (name.len > 0) {
		ucs4_t c;
		size_t len = (size_t)u8_mbtouc(&c, (const uint8_t *)name.data, name.len);

		if (c == '/' || c == '\\')
			buf_clear(out);
		else if (c != 0 && c < 0x80 && strchr(":*?\"<>|", (int)c) != NULL)
			buf_add_char(out, '_');
		else if (uc_is_property_white_space(c))
			buf_add_char(out, ' ');
		else if (!uc_is_cntrl(c) && !uc_is_property_default_ignorable_code_point(c))
			buf_add(out, slice_head(name, len));
		name = slice_skip(name, len);
	}
}

/* A leading dot hides a file, a leading dash reads as an option, and Windows drops final dots. */
static struct slice trim_name(struct slice name)
{
	while (name.len > 0 && strchr(". -", name.data[0]) != NULL)
		name = slice_skip(name, 1);
	while (name.len > 0 && strchr(". ", name.data[name.len - 1]) != NULL)
		name.len--;
	return name;
}

static bool is_windows_device(struct slice name)
{
	static const char *const plain[] = {"aux", "con", "nul", "prn", NULL};
	static const char *const numbered[] = {"com", "lpt", NULL};
	struct slice stem = slice_trim(slice_head(name, slice_find_char(name, '.')));

	return slice_is_one_of(stem, plain) || (stem.len == 4 && ascii_is_digit(stem.data[3]) &&
						slice_is_one_of(slice_head(stem, 3), numbered));
}

static size_t character_start(struct slice text, size_t offset)
{
	while (offset > 0 && (text.data[offset] & 0xc0) == 0x80)
		offset--;
	return offset;
}

void attachment_safe_name(struct buf *out, struct slice name, const char *fallback)
{
	struct buf text = {0};
	struct buf safe = {0};

	mime_charset_to_utf8(&text, mime_is_utf8(name) ? SLICE("utf-8") : SLICE("windows-1252"),
			     name);
	add_safe_characters(&safe, buf_slice(&text));
	name = trim_name(buf_slice(&safe));
	if (is_windows_device(name))
		buf_add_char(out, '_');
	if (name.len >= ATTACHMENT_MAX_NAME_SIZE) {
		struct slice end =
			slice_skip(name, character_start(name, name.len - KEPT_END_SIZE));

		buf_add(out, slice_head(name, character_start(name, ATTACHMENT_MAX_NAME_SIZE - 1 -
									    end.len)));
		name = end;
	}
	buf_add(out, name.len > 0 ? name : slice_of(fallback));
	buf_free(&text);
	buf_free(&safe);
}
