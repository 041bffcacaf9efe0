/*
 * A user's mailboxes, and the UIDVALIDITY that clients see for each: the server's plus an offset
 * that store_mailbox_refresh() raises.
 *
 * `upstream` identifies the account on a server. `name` must always come in one encoding; only
 * INBOX is matched without regard to case.
 */
#ifndef STORE_MAILBOX_H
#define STORE_MAILBOX_H

#include "store/user.h"
#include "util/buf.h"

/* A mailbox as it was when it was looked up. */
struct store_mailbox {
	int64_t id;	      /* changes with the server's UIDVALIDITY, and not with the name */
	uint32_t uidvalidity; /* the server's */
	uint32_t offset;
};

/*
 * STORE_MISSING unless the name is recorded with this UIDVALIDITY, or with any if that is 0. Even
 * then `mailbox_r` has the recorded one, or 0. Writes nothing.
 */
enum store_result store_mailbox_find(struct store_user *user, const char *upstream,
				     struct slice name, uint32_t uidvalidity,
				     struct store_mailbox *mailbox_r, struct error *error_r);

/* Records the mailbox as the server now has it. Under another UIDVALIDITY its places are forgotten.
 */
bool store_mailbox_record(struct store_user *user, const char *upstream, struct slice name,
			  uint32_t uidvalidity, struct store_mailbox *mailbox_r,
			  struct error *error_r);

/*
 * STORE_MISSING once the mailbox is stale: any process has refreshed or deleted it, or seen another
 * UIDVALIDITY. Every write to a stale mailbox fails, so that no view is kept under the wrong one.
 */
enum store_result store_mailbox_current(struct store_user *user,
					const struct store_mailbox *mailbox, struct error *error_r);

/* A few bytes of the caller's that go when the mailbox's UIDs do. They are not sealed. */
bool store_mailbox_memo(struct store_user *user, const struct store_mailbox *mailbox,
			struct buf *out, struct error *error_r);
bool store_mailbox_set_memo(struct store_user *user, const struct store_mailbox *mailbox,
			    struct slice memo, struct error *error_r);

/* The offset of a mailbox, which is 0 for an unknown name. Creates and forgets nothing. */
bool store_mailbox_offset(struct store_user *user, const char *upstream, struct slice name,
			  uint32_t *offset_r, struct error *error_r);

/* From the server's UIDVALIDITY to the clients', and back. Both wrap round, skipping 0. */
uint32_t store_uidvalidity_shown(uint32_t uidvalidity, uint32_t offset);
uint32_t store_uidvalidity_upstream(uint32_t shown, uint32_t offset);

/*
 * Follows a RENAME, of the children too unless `delimiter` is 0. Places and offsets move, and
 * a mailbox stays current unless the new name had a higher offset. Renaming INBOX moves nothing
 * here, since INBOX itself stays.
 */
bool store_mailbox_rename(struct store_user *user, const char *upstream, struct slice from,
			  struct slice to, char delimiter, struct error *error_r);

/* Follows a DELETE. The offset stays with the name, so that a successor's UIDVALIDITY is higher. */
bool store_mailbox_delete(struct store_user *user, const char *upstream, struct slice name,
			  struct error *error_r);

/* `name` lasts for the call, which may use the store freely. False stops the walk. */
typedef bool store_mailbox_visit(struct slice name, uint32_t uidvalidity, void *context);

/* Visits the mailboxes that were opened and not deleted. False only on the store's own failure. */
bool store_mailbox_each(struct store_user *user, const char *upstream, store_mailbox_visit *visit,
			void *context, struct error *error_r);

/* Raises the offset, here and in `mailbox`. Whoever else has looked it up then has it stale. */
bool store_mailbox_refresh(struct store_user *user, struct store_mailbox *mailbox,
			   struct error *error_r);

#endif
