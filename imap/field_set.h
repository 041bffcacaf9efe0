/* The names of a HEADER.FIELDS list, and the filter by them that every message listing runs. */
#ifndef IMAP_FIELD_SET_H
#define IMAP_FIELD_SET_H

#include "util/alloc.h"
#include "util/buf.h"

/* All zeroes is an empty set. */
struct imap_field_set {
	ARRAY(struct buf) names; /* in lower case; sorted by imap_field_set_finish() */
	/* By a name's first byte, a bit for each length: most fields are refused with one look. */
	uint32_t lengths[32];
};

void imap_field_set_add(struct imap_field_set *set, struct slice name);
/* Call this after the last name is added, and before filtering. */
void imap_field_set_finish(struct imap_field_set *set);

/*
 * Appends the fields of `header` that are in the set, or with `invert` those that are not, in their
 * order and spelling; then the empty line, if the header has one. Returns whether it has.
 */
bool imap_field_set_filter(const struct imap_field_set *set, bool invert, struct slice header,
			   struct buf *out);

void imap_field_set_free(struct imap_field_set *set);

#endif
