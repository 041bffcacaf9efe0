/* Inert attachments: the defence against exfiltration by remote content and by quoting. */
#include "crypto/view/inert.h"

#include "mime/header.h"
#include "mime/parameters.h"
#include "util/alloc.h"

#define MAX_NAME_SIZE 200

void inert_write(struct buf *out, struct slice name, const char *description, struct slice content)
{
	struct buf file = {0};
	struct buf disposition = {0};

	buf_add(&file, name);
	buf_add_str(&file, ".bin");
	buf_add_str(&disposition, "attachment");
	mime_parameter_write(&disposition, "filename", buf_slice(&file));

	buf_add_str(out, "Content-Type: application/octet-stream\r\n");
	mime_field_write(out, SLICE("Content-Disposition"), buf_slice(&disposition));
	mime_field_write(out, SLICE("Content-Description"), slice_of(description));
	buf_add_str(out, "Content-Transfer-Encoding: base64\r\n\r\n");
	mime_base64_encode_lines(out, content);
	buf_free(&file);
	buf_free(&disposition);
}

static bool has_active_extension(struct slice parameters, const char *parameter)
{
	static const char *const extensions[] = {"eml",	  "htm", "html", "mht",	  "mhtml",
						 "shtml", "svg", "xht",	 "xhtml", NULL};
	struct buf name = {0};

	mime_parameter_get_text(parameters, parameter, &name);

	size_t dot = slice_rfind_char(buf_slice(&name), '.');
	bool active =
		dot != SLICE_NONE &&
		slice_is_one_of(slice_trim(slice_skip(buf_slice(&name), dot + 1)), extensions);

	buf_free(&name);
	return active;
}

/* Tampering leaves garbled lines, in which another parser may find another Content-Type. */
static bool has_doubtful_type(const struct mime_part *part)
{
	struct slice rest = part->header;
	struct mime_content_type type;
	struct mime_field field;
	size_t count = 0;

	while (mime_header_next(&rest, &field)) {
		if (slice_find_nocase(field.raw, SLICE("\rContent-Type")) != SLICE_NONE)
			return true;
		if (slice_is(slice_trim(field.name), "Content-Type") &&
		    (++count > 1 || !mime_content_type_parse(field.value, &type)))
			return true;
	}
	return false;
}

bool inert_is_needed(const struct mime_part *part)
{
	static const char *const active[] = {"html", "svg+xml", "x-amp-html", "xhtml+xml", NULL};
	static const char *const opaque_messages[] = {"external-body", "global", "news", "partial",
						      NULL};

	if (has_doubtful_type(part))
		return true;
	/* A container is judged by its parts, unless they are out of sight. */
	if (part->kind != MIME_PART_LEAF)
		return part->children == NULL || mime_encoding_transforms(part->encoding);
	return slice_is_one_of(part->type.subtype, active) ||
	       (mime_content_type_is(&part->type, "message", NULL) &&
		slice_is_one_of(part->type.subtype, opaque_messages)) ||
	       has_active_extension(part->type.parameters, "name") ||
	       has_active_extension(mime_disposition_of(part->header).parameters, "filename");
}

void inert_write_part(struct buf *out, const struct mime_part *part, struct slice content)
{
	struct buf name = {0};

	if (!mime_parameter_get_text(mime_disposition_of(part->header).parameters, "filename",
				     &name))
		mime_parameter_get_text(part->type.parameters, "name", &name);
	if (name.len == 0 || name.len > MAX_NAME_SIZE)
		buf_set(&name, SLICE("message.html"));
	inert_write(out, buf_slice(&name), "Not displayed: may have been altered in transit",
		    content);
	buf_free(&name);
}
