/* Inert attachments: the defence against exfiltration by remote content and by quoting. */
#include "crypto/view/inert.h"

#include "crypto/view/attachment.h"
#include "mime/header.h"
#include "mime/parameters.h"
#include "util/alloc.h"

void inert_write(struct buf *out, struct slice name, const char *description, struct slice content)
{
	struct buf file = {0};

	buf_add(&file, name);
	buf_add_str(&file, ".bin");
	attachment_write(out, "application/octet-stream", buf_slice(&file), description, content);
	buf_free(&file);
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

	mime_part_filename(&name, part);
	if (name.len == 0 || name.len > ATTACHMENT_MAX_NAME_SIZE)
		buf_set(&name, SLICE("message.html"));
	inert_write(out, buf_slice(&name), "Not displayed: may have been altered in transit",
		    content);
	buf_free(&name);
}
