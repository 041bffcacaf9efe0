/* Building and walking outlines. */
#include "mime/outline.h"

size_t mime_outline_add(struct mime_outline *outline, size_t parent)
{
	unsigned depth = 0;

	if (parent != MIME_OUTLINE_NO_PARENT) {
		outline->parts.items[parent].child_count++;
		depth = outline->parts.items[parent].depth + 1;
	}
	ARRAY_PUSH(&outline->parts)->depth = depth;
	return outline->parts.count - 1;
}

void mime_outline_label(struct mime_outline_part *part, const struct mime_content_type *type,
			const struct mime_disposition *disposition)
{
	struct slice *labels[] = {&part->type.type, &part->type.subtype, &part->type.parameters,
				  &part->disposition.type, &part->disposition.parameters};
	size_t offset = 0;

	part->type = *type;
	part->disposition = *disposition;
	buf_clear(&part->storage);
	for (size_t i = 0; i < COUNT_OF(labels); i++)
		buf_add(&part->storage, *labels[i]);
	for (size_t i = 0; i < COUNT_OF(labels); i++) {
		*labels[i] = slice_sub(buf_slice(&part->storage), offset, labels[i]->len);
		offset += labels[i]->len;
	}
}

void mime_outline_from_tree(const struct mime_tree *tree, struct mime_outline *outline_r)
{
	*outline_r = (struct mime_outline){.unsure = tree->limit != MIME_LIMIT_NONE};
	for (size_t i = 0; i < tree->count; i++) {
		const struct mime_part *from = &tree->parts[i];
		struct mime_disposition disposition = mime_disposition_of(from->header);
		struct mime_outline_part *part;

		mime_outline_add(outline_r, from->parent != NULL
						    ? (size_t)(from->parent - tree->parts)
						    : MIME_OUTLINE_NO_PARENT);
		part = &outline_r->parts.items[i];
		mime_outline_label(part, &from->type, &disposition);
		if (from->kind != MIME_PART_MULTIPART) {
			part->encoding = from->encoding;
			part->size = from->body.len;
		}
	}
}

bool mime_outline_filename(const struct mime_outline_part *part, struct buf *out)
{
	return mime_parameter_get(part->disposition.parameters, "filename", out) ||
	       mime_parameter_get(part->type.parameters, "name", out);
}

void mime_outline_free(struct mime_outline *outline)
{
	for (size_t i = 0; i < outline->parts.count; i++)
		buf_free(&outline->parts.items[i].storage);
	ARRAY_FREE(&outline->parts);
	outline->unsure = false;
}
