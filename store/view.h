/*
 * The precious part of each view: which stored bytes it is of, and the verdict that makes it come
 * out the same again. A view never changes under its ID, and goes with its last pointer (place.h).
 */
#ifndef STORE_VIEW_H
#define STORE_VIEW_H

#include "store/mailbox.h"
#include "util/digest.h"

/* The stored bytes that a view was made of. */
struct store_source {
	struct digest digest;
	struct digest opening; /* digest_of_opening() */
	uint64_t size;
	uint64_t reported_size; /* the server's RFC822.SIZE, which may be an estimate; or 0 */
};

struct store_view {
	int64_t id;
	uint8_t state;	 /* not sealed, so that it can be counted. 0 if format 1 had lost it */
	bool has_source; /* format 1 kept none, and a withheld message has none */
	struct store_source source;
	struct slice verdict; /* may be empty */
};

/* An ID that no view has had, in this store or in a backup of it. Reads nothing. */
int64_t store_view_new_id(struct store *store);

/*
 * Adds or replaces a view. If it is new and another has the same source, state and verdict, adds
 * nothing and sets `view->id` to that one's. Put a pointer to it in the same transaction. `alias`,
 * unless empty, is the server's own name for the message in every mailbox.
 */
bool store_view_put(struct store_user *user, struct store_view *view, struct slice alias,
		    struct error *error_r);

/* The verdict points into `storage`, whose content is replaced. */
enum store_result store_view_get(struct store_user *user, int64_t id, struct buf *storage,
				 struct store_view *view_r, struct error *error_r);

/* The view keeps its places, but no further one will get it by a hint or as a twin. */
bool store_view_retire(struct store_user *user, int64_t id, struct error *error_r);

/* What a server shows of a message without sending it. */
struct store_glimpse {
	struct digest opening;
	uint64_t reported_size;
	struct slice alias; /* or empty */
};

/*
 * Finds the view that a hint (place.h) or an alias claims for this UID, if the glimpse confirms it
 * and fits no other stored bytes that the user has. Sets only `id` and `state`.
 */
enum store_result store_view_confirm(struct store_user *user, const struct store_mailbox *mailbox,
				     uint32_t uid, const struct store_glimpse *glimpse,
				     struct store_view *view_r, struct error *error_r);

#endif
