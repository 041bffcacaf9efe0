/* Filters a header by field names. */
#include "imap/field_set.h"

#include "mime/header.h"

/* Both cases of a letter fall in one row. */
static size_t row_of(char first)
{
	return (unsigned char)first % 32;
}

static uint32_t bit_of(size_t len)
{
	return UINT32_C(1) << len % 32;
}

void imap_field_set_add(struct imap_field_set *set, struct slice name)
{
	if (name.len == 0)
		return;
	buf_add_lower(ARRAY_PUSH(&set->names), name);
	set->lengths[row_of(name.data[0])] |= bit_of(name.len);
}

/* Orders by length first, which decides most comparisons. `lower` is in lower case. */
static int compare_name(struct slice name, const struct buf *lower)
{
	if (name.len != lower->len)
		return name.len < lower->len ? -1 : 1;
	for (size_t i = 0; i < name.len; i++) {
		int order = ascii_lower(name.data[i]) - lower->data[i];

		if (order != 0)
			return order;
	}
	return 0;
}

static int compare_members(const void *a, const void *b)
{
	return compare_name(buf_slice(a), b);
}

static int compare_key(const void *name, const void *member)
{
	return compare_name(*(const struct slice *)name, member);
}

void imap_field_set_finish(struct imap_field_set *set)
{
	if (set->names.count > 1)
		qsort(set->names.items, set->names.count, sizeof(struct buf), compare_members);
}

static bool contains(const struct imap_field_set *set, struct slice field)
{
	uint32_t lengths = set->lengths[row_of(field.data[0])];
	struct slice name;

	if (lengths == 0)
		return false;
	name = mime_field_name(field);
	return (lengths & bit_of(name.len)) != 0 &&
	       bsearch(&name, set->names.items, set->names.count, sizeof(struct buf),
		       compare_key) != NULL;
}

bool imap_field_set_filter(const struct imap_field_set *set, bool invert, struct slice header,
			   struct buf *out)
{
	/* Neighbouring fields that are kept are copied together. */
	struct slice run = slice_head(header, 0);
	struct slice field;

	while (mime_header_next_raw(&header, &field)) {
		if (contains(set, field) != invert) {
			run.len += field.len;
		} else {
			buf_add(out, run);
			run = slice_head(header, 0);
		}
	}
	slice_next_line(&header, &field);
	run.len += field.len;
	buf_add(out, run);
	return field.len > 0;
}

void imap_field_set_free(struct imap_field_set *set)
{
	for (size_t i = 0; i < set->names.count; i++)
		buf_free(&set->names.items[i]);
	ARRAY_FREE(&set->names);
}
