/*
 * The record of giving messages new UIDs, so that any process can finish what another has begun.
 * A message's row goes with its place. Nothing here is sealed: the server knows all of it.
 */
#ifndef STORE_REPLACEMENT_H
#define STORE_REPLACEMENT_H

#include "store/place.h"
#include "util/alloc.h"

/* Whether a mailbox's messages can be replaced. These numbers are on disk. */
enum store_replacing {
	STORE_REPLACING_UNKNOWN = 0,
	STORE_REPLACING_POSSIBLE = 1,
	STORE_REPLACING_UNTRIED = 2, /* clients have only ever opened it to read */
	STORE_REPLACING_IMPOSSIBLE = 3,
	STORE_REPLACING_FAILED = 4, /* copying is of no use in this mailbox; this one stays */
};

/* A stage is recorded before the step that it names. These numbers are on disk. */
enum store_stage {
	STORE_STAGE_NONE = 0,
	STORE_STAGE_DOUBTED = 1, /* today's view may differ */
	STORE_STAGE_DUE = 2,	 /* it does */
	STORE_STAGE_ABANDONED = 3,
	STORE_STAGE_COPYING = 4,   /* from here on the server may have two */
	STORE_STAGE_COMPARING = 5, /* it has said that it made the copy */
	STORE_STAGE_EXPUNGING = 6, /* `copy` has the same bytes */
};

struct store_replacement {
	uint32_t uid;
	enum store_stage stage;
	uint32_t floor; /* the copy has at least this UID */
	uint32_t copy;	/* or 0. Until the last stage, only the server's word */
	int64_t began;	/* when the copy was asked for, in seconds since the epoch */
};

struct store_replacements {
	uint32_t reprobe_from; /* ordinary mail from this UID on is to be looked at again; or 0 */
	ARRAY(struct store_replacement) rows; /* by UID */
};

/* Free `rows` whatever is returned. */
bool store_replacements_get(struct store_user *user, const struct store_mailbox *mailbox,
			    struct store_replacements *all_r, struct error *error_r);

bool store_replacing_get(struct store_user *user, const struct store_mailbox *mailbox,
			 enum store_replacing *replacing_r, struct error *error_r);
bool store_replacing_set(struct store_user *user, const struct store_mailbox *mailbox,
			 enum store_replacing replacing, struct error *error_r);
/* Moves `reprobe_from`, unless it is no longer `from`. With `from` 0 it is set regardless. */
bool store_reprobe_move(struct store_user *user, const struct store_mailbox *mailbox, uint32_t from,
			uint32_t to, struct error *error_r);

/* Records DOUBTED or DUE, unless the place is no longer as given or its copy is under way. */
bool store_replacement_order(struct store_user *user, const struct store_mailbox *mailbox,
			     const struct store_place *place, enum store_stage stage,
			     struct error *error_r);
/* Needs the lock. STORE_STAGE_NONE removes the row. */
bool store_replacement_put(struct store_user *user, const struct store_mailbox *mailbox,
			   const struct store_replacement *row, struct error *error_r);
/* In place of replacing them: store_places_refresh() for the places that are DUE. */
bool store_replacements_renumber(struct store_user *user, struct store_mailbox *mailbox,
				 size_t *forgotten_r, struct error *error_r);

/*
 * Takes, without waiting, the lock that lets one caller in all processes work on a mailbox. close()
 * releases it, and so does the end of the process. STORE_MISSING if another has it.
 */
enum store_result store_replacement_lock(struct store_user *user,
					 const struct store_mailbox *mailbox, int *fd_r,
					 struct error *error_r);

#endif
