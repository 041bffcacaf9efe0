/* The part index: one record of fixed size for each part, in the order of the bytes. */
#include "imap/index.h"

#include "mime/limits.h"
#include "util/pack.h"

/* Kind, encoding and line length in a byte each; start, body, end and descendants in four each. */
#define RECORD_SIZE 19

/* A smaller body is decoded whole for each piece of it, and is not read here. */
#define PIECEWISE_FROM (64 * KIB)

static uint8_t line_length_of(const struct mime_part *part)
{
	size_t length;

	if (part->kind != MIME_PART_LEAF || part->encoding != MIME_ENCODING_BASE64 ||
	    part->body.len < PIECEWISE_FROM)
		return 0;
	length = mime_base64_line_length(part->body);
	return length <= UINT8_MAX ? (uint8_t)length : 0;
}

void imap_index_write(struct buf *out, const struct mime_tree *tree)
{
	for (size_t i = 0; i < tree->count; i++) {
		const struct mime_part *part = &tree->parts[i];
		size_t start = (size_t)(part->entity.data - tree->parts[0].entity.data);

		pack_u8(out, (uint8_t)part->kind);
		pack_u8(out, (uint8_t)part->encoding);
		pack_u8(out, line_length_of(part));
		pack_u32(out, (uint32_t)start);
		pack_u32(out, (uint32_t)(start + part->header.len));
		pack_u32(out, (uint32_t)(start + part->entity.len));
		pack_u32(out, (uint32_t)part->descendant_count);
	}
}

struct imap_index_part imap_index_get(struct slice index, size_t number)
{
	struct unpack in = unpack_start(slice_skip(index, number * RECORD_SIZE));
	struct imap_index_part part;

	part.kind = unpack_u8(&in);
	part.encoding = unpack_u8(&in);
	part.line_length = unpack_u8(&in);
	part.start = unpack_u32(&in);
	part.body = unpack_u32(&in);
	part.end = unpack_u32(&in);
	part.descendant_count = unpack_u32(&in);
	return part;
}

static bool has_fitting_children(const struct imap_index_part *part, size_t child_count)
{
	switch (part->kind) {
	case MIME_PART_LEAF:
		return child_count == 0;
	case MIME_PART_MESSAGE:
		return child_count == 1;
	case MIME_PART_MULTIPART:
		return true;
	}
	return false;
}

/* Checks one record and that its children fill its descendants' places, inside its body. */
static bool check_part(struct slice index, size_t number)
{
	struct imap_index_part part = imap_index_get(index, number);
	size_t left = part.descendant_count;
	size_t position = part.body;
	size_t child_count = 0;

	if (part.encoding > MIME_ENCODING_UNKNOWN || part.line_length % 4 != 0 ||
	    part.start > part.body || left >= index.len / RECORD_SIZE - number)
		return false;
	for (; left > 0; child_count++) {
		struct imap_index_part child =
			imap_index_get(index, number + 1 + part.descendant_count - left);

		if (child.start < position || child.descendant_count >= left)
			return false;
		position = child.end;
		left -= 1 + child.descendant_count;
	}
	return position <= part.end && has_fitting_children(&part, child_count);
}

bool imap_index_check(struct slice index, size_t view_size)
{
	size_t count = index.len / RECORD_SIZE;
	struct imap_index_part root = imap_index_get(index, 0);

	if (count == 0 || count > MIME_MAX_PARTS || index.len % RECORD_SIZE != 0 ||
	    root.start != 0 || root.end != view_size || root.descendant_count != count - 1)
		return false;
	for (size_t i = 0; i < count; i++) {
		if (!check_part(index, i))
			return false;
	}
	return true;
}
