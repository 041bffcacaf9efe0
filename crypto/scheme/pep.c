/* Finds the message that pEp wrapped. */
#include "crypto/scheme/pep.h"

#include "mime/header.h"
#include "mime/parameters.h"

static bool has_version(struct slice header)
{
	struct slice version = mime_header_get(header, "X-pEp-Version");

	return version.len > 0 && version.data[0] >= '2' && version.data[0] <= '9';
}

/* The wrapper's text tells readers without pEp what they are looking at. */
static bool is_notice(const struct mime_part *part)
{
	struct buf text = {0};

	mime_part_text(&text, part);

	bool notice = slice_trim(buf_slice(&text)).len == 0 ||
		      slice_find(buf_slice(&text), SLICE("pEp")) != SLICE_NONE ||
		      slice_find(buf_slice(&text), SLICE("p\xe2\x89\xa1p")) != SLICE_NONE;

	buf_free(&text);
	return notice;
}

/*
 * Anyone can add the version field outside, and pEp puts it on its other formats too. Unwrapping
 * an ordinary forward would hide its text, so something inside the encryption has to agree.
 */
static bool is_wrapper(const struct mime_part *payload, const struct mime_part *text,
		       const struct mime_part *wrapped)
{
	struct slice inner = wrapped->children->header;

	if (mime_parameter_get(wrapped->type.parameters, "forwarded", NULL))
		return mime_parameter_is(wrapped->type.parameters, "forwarded", "no");
	return has_version(payload->header) ||
	       mime_header_count(inner, "X-pEp-Wrapped-Message-Info") > 0 || is_notice(text) ||
	       (has_version(inner) &&
		!slice_is(mime_disposition_of(wrapped->header).type, "attachment"));
}

const struct mime_part *pep_inner_message(const struct mime_part *payload,
					  struct slice outer_header)
{
	if (!mime_content_type_is(&payload->type, "multipart", "mixed") || payload->child_count < 2)
		return NULL;

	const struct mime_part *text = payload->children;
	const struct mime_part *wrapped = text->next;

	if (!mime_content_type_is(&text->type, "text", "plain") ||
	    wrapped->kind != MIME_PART_MESSAGE || mime_encoding_transforms(wrapped->encoding))
		return NULL;
	for (const struct mime_part *key = wrapped->next; key != NULL; key = key->next) {
		if (!mime_content_type_is(&key->type, "application", "pgp-keys"))
			return NULL;
	}
	if (!has_version(outer_header) && !has_version(payload->header))
		return NULL;
	return is_wrapper(payload, text, wrapped) ? wrapped->children : NULL;
}

bool pep_text_has_marker(struct slice text)
{
	return slice_starts_with(text, SLICE("pEp-Wrapped-Message-Info: INNER"));
}
