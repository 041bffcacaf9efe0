/*
 * Summaries in the cache: for each view, columns that are sealed one by one so that a listing opens
 * only what it needs. They mean whatever the caller makes them mean.
 */
#ifndef STORE_SUMMARY_H
#define STORE_SUMMARY_H

#include "store/mailbox.h"

enum store_column {
	STORE_LISTING,	 /* the view's header and size */
	STORE_STRUCTURE, /* ENVELOPE, BODYSTRUCTURE, the part index */
	STORE_FACTS,	 /* for SEARCH, SORT and THREAD */
	STORE_COLUMN_COUNT,
};

#define STORE_MASK(column) (1U << (column))

/* Adds or replaces a view's summary. store_original_get() will find the view by `fingerprint`. */
bool store_summary_put(struct store_user *user, int64_t view,
		       const struct slice columns[STORE_COLUMN_COUNT], struct slice fingerprint,
		       struct error *error_r);

/* Ordinary mail has no summary, but its place may have STORE_FACTS. Does nothing without a place.
 */
bool store_order_facts_put(struct store_user *user, const struct store_mailbox *mailbox,
			   uint32_t uid, struct slice facts, struct error *error_r);

/* Reads many summaries. It is quickest over views that were made one after the other. */
struct store_reader;

/* NULL on failure. Write nothing through this store until store_reader_end(). */
struct store_reader *store_reader_start(struct store_user *user, struct error *error_r);
/* Each appends a value, or nothing if it is absent or damaged. */
void store_read_column(struct store_reader *reader, int64_t view, enum store_column column,
		       struct buf *out);
void store_read_order_facts(struct store_reader *reader, const struct store_mailbox *mailbox,
			    uint32_t uid, struct buf *out);
/* Frees the reader. False if the store has failed, so that absence means nothing. */
bool store_reader_end(struct store_reader *reader, struct error *error_r);

/* The same for one column of one view. */
bool store_column_get(struct store_user *user, int64_t view, enum store_column column,
		      struct buf *out, struct error *error_r);

#endif
