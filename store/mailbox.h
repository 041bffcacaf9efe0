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

struct store_mailbox;

/*
 * A handle on the mailbox as the server now has it. If `uidvalidity` is not the one recorded, its
 * messages are forgotten. Writes only then, and for a new name. Returns NULL on failure. Handles
 * are counted references, and each holds one on its user.
 */
struct store_mailbox *store_mailbox_open(struct store_user *user, const char *upstream,
					 struct slice name, uint32_t uidvalidity,
					 struct error *error_r);
struct store_mailbox *store_mailbox_ref(struct store_mailbox *mailbox);
/* NULL is allowed. */
void store_mailbox_unref(struct store_mailbox *mailbox);

/* The UIDVALIDITY for clients. Only store_mailbox_refresh() on this handle changes it. */
uint32_t store_mailbox_shown(const struct store_mailbox *mailbox);

/*
 * STORE_FOUND while the handle is current. It is stale once any process has refreshed or deleted
 * the mailbox or seen another UIDVALIDITY. Every read and write through a stale handle fails, so
 * that no view is ever kept or served under the wrong UIDVALIDITY.
 */
enum store_result store_mailbox_current(struct store_mailbox *mailbox, struct error *error_r);

/* The offset of a mailbox, which is 0 for an unknown name. Creates and forgets nothing. */
bool store_mailbox_offset(struct store_user *user, const char *upstream, struct slice name,
			  uint32_t *offset_r, struct error *error_r);

/* From the server's UIDVALIDITY to the clients', and back. Both wrap round, skipping 0. */
uint32_t store_uidvalidity_shown(uint32_t uidvalidity, uint32_t offset);
uint32_t store_uidvalidity_upstream(uint32_t shown, uint32_t offset);

/*
 * Follows a RENAME, of the children too unless `delimiter` is 0. Messages and offsets move, and
 * open handles stay good unless the new name had a higher offset. Renaming INBOX moves nothing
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

/*
 * Forgets the messages with their pins and raises the offset, as one step, outside any
 * store_begin(). This handle then shows the new UIDVALIDITY, and all others are stale.
 */
bool store_mailbox_refresh(struct store_mailbox *mailbox, const uint32_t *uids, size_t count,
			   struct error *error_r);

#endif
