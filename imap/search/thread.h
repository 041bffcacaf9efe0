/* The algorithms of THREAD (RFC 5256 3), and its response. */
#ifndef IMAP_SEARCH_THREAD_H
#define IMAP_SEARCH_THREAD_H

#include "imap/search/sort.h"

enum imap_thread_algorithm {
	IMAP_THREAD_ORDEREDSUBJECT,
	IMAP_THREAD_REFERENCES,
	IMAP_THREAD_ALGORITHM_COUNT,
};

bool imap_thread_parse(struct imap_scan *scan, enum imap_thread_algorithm *algorithm_r,
		       struct error *error_r);

/* Appends the whole untagged response. `messages` must ascend by number. */
void imap_thread_write(enum imap_thread_algorithm algorithm, const struct imap_sortable *messages,
		       size_t count, struct buf *out);

#endif
