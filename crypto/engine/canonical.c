/* Canonical line ends (RFC 3156 5, RFC 8551 3.1.1, RFC 9580 5.2.1.2), where there are lines. */
#include "crypto/engine/canonical.h"

#include "mime/lines.h"
#include "mime/part.h"

static bool has_lf_as_data(struct slice entity)
{
	struct mime_tree tree;
	bool found = false;

	if (slice_find_char(entity, '\0') != SLICE_NONE)
		return true;
	mime_tree_parse(entity, &tree);
	for (size_t i = 0; i < tree.count && !found; i++) {
		const struct mime_part *part = &tree.parts[i];

		found = part->child_count == 0 && part->encoding == MIME_ENCODING_BINARY &&
			!mime_content_type_is(&part->type, "text", NULL) &&
			!mime_is_crlf(part->body);
	}
	mime_tree_free(&tree);
	return found;
}

struct slice canonical_entity(struct slice entity, struct buf *scratch)
{
	if (mime_is_crlf(entity) || has_lf_as_data(entity))
		return entity;
	return mime_as_crlf(entity, scratch);
}
