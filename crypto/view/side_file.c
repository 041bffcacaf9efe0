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
	"apng",	 "avif", "bmp",	  "dat",   "diff", "eml",  "gif",   "heic", "heif",  "htm",  "html",
	"ical",	 "ico",	 "ics",	  "jfif",  "jpe",  "jpeg", "jpg",   "jxl",  "log",   "md",   "mht",
	"mhtml", "p7m",	 "patch", "pjpeg", "png",  "rtf",  "shtml", "svg",  "svgz",  "text", "tif",
	"tiff",	 "txt",	 "vcard", "vcf",   "vcs",  "webp", "xbm",   "xht",  "xhtml", "xml",  NULL,
};

static struct slice extension_of(struct slice name)
{
	return slice_skip(slice_skip(name, slice_rfind_char(name, '.')), 1);
}

static const char *saved_type(struct slice extension)
{
	for (size_t i = 0; i < COUNT_OF(saved_kinds); i++) {
		if (slice_is(extension, saved_kinds[i].extension))
			return saved_kinds[i].type;
	}
	return NULL;
}

bool side_file_is_document(struct slice name)
{
	static const char *const of_any_content[] = {"asc", "bin", "gpg", "pgp", NULL};
	struct slice extension = extension_of(name);

	return saved_type(extension) != NULL && !slice_is_one_of(extension, of_any_content);
}

/* NULL if the file has to be inert. Text under an unknown name may well be shown. */
static const char *type_of(struct slice name, struct slice content)
{
	struct slice extension = extension_of(name);
	const char *type = saved_type(extension);

	if (type != NULL)
		return type;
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
