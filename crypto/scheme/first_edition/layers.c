/* The layers of release 0.1.0, which repaired rewrapped PGP/MIME only if all else was blank. */
#include "crypto/scheme/first_edition.h"

#include "crypto/scheme/security_multipart.h"
#include "mime/html.h"
#include "util/alloc.h"

/* An empty document as a server writes it, with room to spare. */
#define MAX_FILLER_SIZE (4 * KIB)
/* "Version: 1". An encrypted file, which some programs give the same type, is longer. */
#define MAX_CONTROL_SIZE 64

static bool is_blank_text(const struct mime_part *part)
{
	bool html = mime_content_type_is(&part->type, "text", "html");

	if ((!html && !mime_content_type_is(&part->type, "text", "plain")) ||
	    part->body.len > MAX_FILLER_SIZE)
		return false;

	struct buf source = {0};
	struct buf text = {0};

	mime_part_text(&source, part);
	if (html && slice_find_nocase(buf_slice(&source), SLICE("<img")) == SLICE_NONE)
		mime_html_to_text(&text, buf_slice(&source));
	else
		buf_add(&text, buf_slice(&source));

	bool blank = slice_trim(buf_slice(&text)).len == 0;

	buf_free(&source);
	buf_free(&text);
	return blank;
}

static bool is_filler(const struct mime_part *part)
{
	if (!mime_content_type_is(&part->type, "multipart", "alternative"))
		return is_blank_text(part);
	for (const struct mime_part *child = part->children; child != NULL; child = child->next) {
		if (!is_blank_text(child))
			return false;
	}
	return part->children != NULL;
}

static const struct mime_part *skip_filler(const struct mime_part *part)
{
	while (part != NULL && is_filler(part))
		part = part->next;
	return part;
}

static bool identify_control(const struct mime_part *part, struct layer *layer_r)
{
	if (!multipart_encrypted_is_control(&part->type) || part->body.len > MAX_CONTROL_SIZE ||
	    part->next == NULL || !mime_content_type_is(&part->next->type, "application", NULL))
		return false;
	*layer_r = (struct layer){.kind = LAYER_PGP_ENCRYPTED, .content = part->next};
	return true;
}

static bool identify_rewrapped(const struct mime_part *part, struct layer *layer_r)
{
	if (!mime_content_type_is(&part->type, "multipart", "mixed"))
		return false;

	const struct mime_part *first = skip_filler(part->children);

	if (first == NULL)
		return false;
	if (multipart_encrypted_identify(first, layer_r))
		return skip_filler(first->next) == NULL;
	return identify_control(first, layer_r) && skip_filler(layer_r->content->next) == NULL;
}

bool first_edition_identify(const struct mime_part *part, enum layer_place place,
			    struct layer *layer_r)
{
	if (layer_identify(part, place, layer_r))
		return true;
	if (place == LAYER_ERRANT)
		return identify_control(part, layer_r);
	return place == LAYER_OUTERMOST &&
	       (identify_rewrapped(part, layer_r) || first_edition_identify_inline(part, layer_r));
}
