/* Decides which files may keep their name, and gives them a type. */
#include "crypto/view/side_file.h"

#include "crypto/view/attachment.h"
#include "crypto/view/inert.h"

#define OCTET_STREAM "application/octet-stream"
#define OFFICE "application/vnd.openxmlformats-officedocument."
#define OPEN_DOCUMENT "application/vnd.oasis.opendocument."

/* What clients offer to save or to open in another program, whatever is in it. */
static const struct {
	const char *extension;
	const char *type;
} saved_kinds[] = {
	{"asc", OCTET_STREAM},
	{"bin", OCTET_STREAM},
	{"csv", OCTET_STREAM},
	{"doc", "application/msword"},
	{"docx", OFFICE "wordprocessingml.document"},
	{"gpg", OCTET_STREAM},
	{"odp", OPEN_DOCUMENT "presentation"},
	{"ods", OPEN_DOCUMENT "spreadsheet"},
	{"odt", OPEN_DOCUMENT "text"},
	{"pdf", "application/pdf"},
	{"pgp", OCTET_STREAM},
	{"ppt", "application/vnd.ms-powerpoint"},
	{"pptx", OFFICE "presentationml.presentation"},
	{"xls", "application/vnd.ms-excel"},
	{"xlsx", OFFICE "spreadsheetml.sheet"},
	{"zip", "application/zip"},
};

/* Clients guess the type of an attachment from its name, and show or unpack these. */
static const char *const shown_extensions[] = {
	"avif", "bmp",	"dat",	"eml", "gif",	"heic", "heif", "htm",	 "html",  "ico", "ics",
	"jpe",	"jpeg", "jpg",	"mht", "mhtml", "p7m",	"png",	"rtf",	 "shtml", "svg", "svgz",
	"text", "tif",	"tiff", "txt", "vcf",	"webp", "xht",	"xhtml", "xml",	  NULL,
};

/* NULL if the file has to be inert. Text under an unknown name may well be shown. */
static const char *type_of(struct slice name, struct slice content)
{
	size_t dot = slice_rfind_char(name, '.');
	struct slice extension = slice_skip(slice_skip(name, dot), 1);

	for (size_t i = 0; i < COUNT_OF(saved_kinds); i++) {
		if (slice_is(extension, saved_kinds[i].extension))
			return saved_kinds[i].type;
	}
	if (extension.len == 0 || slice_is_one_of(extension, shown_extensions) ||
	    slice_find_char(content, '\0') == SLICE_NONE)
		return NULL;
	return OCTET_STREAM;
}

static void write_as(struct buf *out, const char *type, struct slice name, const char *description,
		     struct slice content)
{
	if (type == NULL)
		inert_write(out, name, description, content);
	else
		attachment_write(out, type, name, description, content);
}

void side_file_write(struct buf *out, struct slice name, struct slice content, bool inert)
{
	struct buf safe = {0};

	attachment_safe_name(&safe, name, "decrypted");
	write_as(out, inert ? NULL : type_of(buf_slice(&safe), content), buf_slice(&safe),
		 "Decrypted from a part of this message", content);
	buf_free(&safe);
}

void side_file_write_part(struct buf *out, const struct mime_part *part)
{
	bool is_key = mime_content_type_is(&part->type, "application", "pgp-keys");
	struct buf name = {0};
	struct buf safe = {0};
	struct buf decoded = {0};
	struct slice content = mime_decoded(part->encoding, part->body, &decoded);

	mime_part_filename(&name, part);
	if (part->kind == MIME_PART_MESSAGE)
		attachment_safe_name(&safe, buf_slice(&name), "message.eml");
	else
		attachment_safe_name(&safe, buf_slice(&name), is_key ? "key.asc" : "attachment");

	const char *type = type_of(buf_slice(&safe), content);

	write_as(out, is_key && type != NULL ? "application/pgp-keys" : type, buf_slice(&safe),
		 "Not protected: anyone could have added it", content);
	buf_free(&name);
	buf_free(&safe);
	buf_free(&decoded);
}
