/* Sets of sequence numbers or UIDs, kept as ranges, so that 1:4294967295 costs eight bytes. */
#ifndef IMAP_SEQSET_H
#define IMAP_SEQSET_H

#include "util/alloc.h"
#include "util/buf.h"

struct imap_range {
	uint32_t first;
	uint32_t last;
};

/* The ranges ascend and do not touch. All zeroes is the empty set. */
struct imap_seqset {
	ARRAY(struct imap_range) ranges;
};

/*
 * Takes the next element of a sequence-set's text off `rest`, in the order written, with
 * first <= last and `star` in place of '*'. False if it is malformed.
 */
bool imap_range_parse(struct slice *rest, uint32_t star, struct imap_range *range_r);

/* Adds a sequence-set's numbers to `set`. False if it is empty or malformed. */
bool imap_seqset_parse(struct slice text, uint32_t star, struct imap_seqset *set);

/* Adding in ascending order takes constant time. */
void imap_seqset_add(struct imap_seqset *set, uint32_t number);
void imap_seqset_add_range(struct imap_seqset *set, uint32_t first, uint32_t last);
/* Ranges in any order, at the cost of one sort. */
void imap_seqset_add_ranges(struct imap_seqset *set, const struct imap_range *ranges, size_t count);
void imap_seqset_add_all(struct imap_seqset *set, const struct imap_seqset *more);
void imap_seqset_remove(struct imap_seqset *set, uint32_t number);
bool imap_seqset_has(const struct imap_seqset *set, uint32_t number);
uint64_t imap_seqset_size(const struct imap_seqset *set);

static inline bool imap_seqset_is_empty(const struct imap_seqset *set)
{
	return set->ranges.count == 0;
}

/* Appends "1:3,7"; nothing for the empty set. */
void imap_seqset_write(const struct imap_seqset *set, struct buf *out);
/* Leaves the empty set. */
void imap_seqset_free(struct imap_seqset *set);

/* Orders two uint32_t sequence numbers or UIDs, for qsort() and bsearch(). */
int imap_numbers_compare(const void *left, const void *right);

#endif
