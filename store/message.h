/*
 * What the store knows of each message: a state, and columns that are sealed one by one so that a
 * listing opens only what it needs. All of them mean whatever the caller makes them mean.
 */
#ifndef STORE_MESSAGE_H
#define STORE_MESSAGE_H

#include "store/mailbox.h"
#include "util/buf.h"

enum store_column {
	STORE_LISTING,	 /* the view's header and size */
	STORE_STRUCTURE, /* ENVELOPE, BODYSTRUCTURE, the part index */
	STORE_FACTS,	 /* for SEARCH, SORT and THREAD */
	STORE_COLUMN_COUNT,
};

#define STORE_MASK(column) (1U << (column))

struct store_message {
	uint32_t uid;
	uint8_t state;				  /* not sealed, so that it can be counted */
	struct slice columns[STORE_COLUMN_COUNT]; /* empty where absent */
};

/*
 * Replaces the state and every column; blobs stay. `fingerprint`, unless empty, is what
 * store_original_get() will find the message by.
 */
bool store_message_put(struct store_mailbox *mailbox, const struct store_message *message,
		       struct slice fingerprint, struct error *error_r);

/* Replaces one column. Does nothing if the message has not been put. */
bool store_column_put(struct store_mailbox *mailbox, uint32_t uid, enum store_column column,
		      struct slice value, struct error *error_r);

/* The message lasts for the call. It may read the store but not write it. False stops the walk. */
typedef bool store_message_visit(const struct store_message *message, void *context);

/*
 * Visits the known messages from `first` to `last`, in UID order, with the columns in `mask`. A
 * mask of 0 reads only states, and decrypts nothing. A column that is damaged is absent. Returns
 * false only on the store's own failure.
 */
bool store_message_each(struct store_mailbox *mailbox, uint32_t first, uint32_t last,
			unsigned int mask, store_message_visit *visit, void *context,
			struct error *error_r);

/* Keeps the verdict that makes a view come out the same again. It outlives the cache. */
bool store_pin_put(struct store_mailbox *mailbox, uint32_t uid, struct slice verdict,
		   struct error *error_r);

/* Appends it to `out`. */
enum store_result store_pin_get(struct store_mailbox *mailbox, uint32_t uid, struct buf *out,
				struct error *error_r);

/* Visits the pins in UID order, under the rules of store_message_each(). */
typedef bool store_pin_visit(uint32_t uid, struct slice verdict, void *context);
bool store_pin_each(struct store_mailbox *mailbox, store_pin_visit *visit, void *context,
		    struct error *error_r);

/*
 * Follows a COPY or MOVE between two mailboxes of one user: carries the state, fingerprint,
 * columns, pin, and blobs of up to STORE_MAX_COPIED_BLOB. Does nothing if the source is unknown or
 * the target is known.
 */
bool store_message_copy(struct store_mailbox *from, uint32_t from_uid, struct store_mailbox *to,
			uint32_t to_uid, struct error *error_r);

/* Forgets the messages from `first` to `last`, with their blobs and pins. */
bool store_message_forget(struct store_mailbox *mailbox, uint32_t first, uint32_t last,
			  struct error *error_r);

#endif
