/*
 * The pointers to views. A place is a UID of a mailbox whose message has been examined. A hint is
 * the server's word that a UID is a copy: it keeps the view until store_view_confirm() can tell.
 */
#ifndef STORE_PLACE_H
#define STORE_PLACE_H

#include "store/mailbox.h"

struct store_place {
	uint32_t uid;
	uint8_t state; /* the caller's; 0 for a hint, and where format 1 had lost it */
	int64_t view;  /* 0 for a message that was never downloaded */
};

/*
 * Points a UID at a view, in place of `former`, and settles its hint. If the UID points elsewhere
 * by now, that stands, and `place` is set to it. STORE_MISSING if the view has gone.
 */
enum store_result store_place_put(struct store_user *user, const struct store_mailbox *mailbox,
				  struct store_place *place, int64_t former, struct error *error_r);

/* Gives a state, and no view, to those of the UIDs that have none yet. */
bool store_places_put_plain(struct store_user *user, const struct store_mailbox *mailbox,
			    const uint32_t *uids, size_t count, uint8_t state,
			    struct error *error_r);

/* What the server says of one message in COPYUID. */
struct store_copied {
	uint32_t from;
	uint32_t to;
};

/*
 * Records the UIDs that one COPY or MOVE has made as hints, each with its source's view. The server
 * may have paired them wrongly, and a glimpse (view.h) cannot tell a message from a forgery that
 * differs further down. So a view that has such a twin is left out, and so is the whole copy if any
 * of its messages has never been examined, or has a view that is not found by its opening.
 */
bool store_hints_put(struct store_user *user, const struct store_mailbox *source,
		     const struct store_mailbox *target, const struct store_copied *copies,
		     size_t count, struct error *error_r);

/* The place lasts for the call. It may read the store but not write it. False stops the walk. */
typedef bool store_place_visit(const struct store_place *place, void *context);

/* Each visits the UIDs from `first` to `last` in order, and is false only if the store fails. */
bool store_place_each(struct store_user *user, const struct store_mailbox *mailbox, uint32_t first,
		      uint32_t last, store_place_visit *visit, void *context,
		      struct error *error_r);
bool store_hint_each(struct store_user *user, const struct store_mailbox *mailbox, uint32_t first,
		     uint32_t last, store_place_visit *visit, void *context, struct error *error_r);

/* Forgets the places and hints from `first` to `last`. Their views are left to store_tidy(). */
bool store_place_forget(struct store_user *user, const struct store_mailbox *mailbox,
			uint32_t first, uint32_t last, struct error *error_r);

/*
 * Forgets those of the places that are still as given, counts them, and unless there are none
 * refreshes the mailbox (mailbox.h), all as one step.
 */
bool store_places_refresh(struct store_user *user, struct store_mailbox *mailbox,
			  const struct store_place *places, size_t count, size_t *forgotten_r,
			  struct error *error_r);

/* Whether any place or hint points to the view. */
enum store_result store_place_find_view(struct store_user *user, int64_t view,
					struct error *error_r);

/* That the server has refused to send a message. It is forgotten as a place is. */
bool store_withheld_put(struct store_user *user, const struct store_mailbox *mailbox, uint32_t uid,
			struct error *error_r);
enum store_result store_withheld_find(struct store_user *user, const struct store_mailbox *mailbox,
				      uint32_t uid, struct error *error_r);

#endif
