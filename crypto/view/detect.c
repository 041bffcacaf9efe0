/* The test that keeps ordinary mail out of the workers. Rendering starts with the same test. */
#include "crypto/view/detect.h"

#include "crypto/scheme/inline_pgp.h"
#include "crypto/scheme/pkcs7_mime.h"
#include "crypto/scheme/security_multipart.h"
#include "crypto/scheme/signed_headers.h"
#include "crypto/scheme/unobtrusive.h"
#include "crypto/view/fields.h"
#include "crypto/view/mark.h"
#include "mime/outline.h"

static bool header_may_differ(const struct view_settings *settings, struct slice header)
{
	struct slice rest = header;
	struct mime_field field;

	while (mime_header_next(&rest, &field)) {
		if (field_is_forged(&field) || field_hides_forged(&field) ||
		    signed_headers_is_signed_field(field.name))
			return true;
	}
	return settings->subject_mark && view_mark_may_be_imitated(header);
}

/* These are opened at any depth, as the envelope or as errant layers. */
static bool has_opaque_part(const struct mime_outline *outline)
{
	for (size_t i = 0; i < outline->parts.count; i++) {
		const struct mime_outline_part *part = &outline->parts.items[i];

		if (mime_content_type_is(&part->type, "multipart", "encrypted") ||
		    multipart_encrypted_is_control(&part->type) ||
		    pkcs7_mime_is_label(&part->type, &part->disposition))
			return true;
	}
	return false;
}

bool view_may_differ(const struct view_settings *settings, struct slice header,
		     const struct mime_outline *outline, struct slice first_part)
{
	if (outline->unsure || outline->parts.count == 0 || header_may_differ(settings, header) ||
	    has_opaque_part(outline))
		return true;

	const struct mime_outline_part *root = outline->parts.items;
	const struct mime_outline_part *first = root;

	if (mime_content_type_is(&root->type, "multipart", NULL) && root->child_count > 0)
		first = root + 1;
	if (mime_content_type_is(&root->type, "multipart", "signed"))
		return true;
	if (mime_content_type_is(&root->type, "multipart", "mixed") && root->child_count == 1 &&
	    unobtrusive_is_label(&first->type))
		return true;
	return mime_content_type_is(&first->type, "text", "plain") &&
	       inline_pgp_may_start(first->encoding, first_part);
}
