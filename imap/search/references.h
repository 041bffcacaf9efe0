/* Which message answers which: steps 1 to 3 of the REFERENCES algorithm (RFC 5256 3). */
#ifndef IMAP_SEARCH_REFERENCES_H
#define IMAP_SEARCH_REFERENCES_H

#include "imap/search/sort.h"

#define IMAP_NO_PARENT SIZE_MAX

/*
 * Sets each message's parent to an index into `messages`, or to IMAP_NO_PARENT. An index from
 * `count` on stands for a dummy: a missing message at the top of a thread, with two children or
 * more. Returns the number of dummies.
 */
size_t imap_references_link(const struct imap_sortable *messages, size_t count, size_t *parents_r);

#endif
