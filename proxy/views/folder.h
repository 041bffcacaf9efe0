/* A mailbox that sessions of one user have open: each message's state, in memory. */
#ifndef PROXY_VIEWS_FOLDER_H
#define PROXY_VIEWS_FOLDER_H

#include "imap/uid_map.h"
#include "proxy/jobs/state.h"
#include "proxy/views/account.h"
#include "store/mailbox.h"

struct folder_entry;

/* Users of a folder read the first three members. */
struct folder {
	struct store_mailbox *mailbox;
	uint32_t uidvalidity; /* the server's */
	size_t rendered;      /* how many of its messages are */

	struct account *account;
	struct buf name;
	struct folder_entry *entries; /* a hash table by UID */
	size_t capacity;
	size_t used;
	unsigned int references;
	struct list link;
};

/* A reference to the folder, shared with the user's other sessions; NULL if the store fails. */
struct folder *folder_open(struct account *account, struct slice name, uint32_t uidvalidity,
			   struct error *error_r);
/* NULL is allowed. */
void folder_close(struct folder *folder);

/* The folder if a session has it open, else NULL. It takes no reference. */
struct folder *folder_find(struct account *account, struct slice name, uint32_t uidvalidity);
/* Names have changed: the folders that are open now are not found again. */
void folder_unlist_all(struct account *account);

uint8_t folder_state(const struct folder *folder, uint32_t uid);
/* In memory only: the caller writes the store. */
void folder_set_state(struct folder *folder, uint32_t uid, uint8_t state);

/* How many workers have died over the message while the folder was open, and how the last did. */
unsigned int folder_casualties(const struct folder *folder, uint32_t uid,
			       enum view_reason *reason_r);
void folder_add_casualty(struct folder *folder, uint32_t uid, enum view_reason reason);
/* Notes that gpg ran out of time over the message. Returns whether it had done so before. */
bool folder_mark_late(struct folder *folder, uint32_t uid);

/* Removes expunged messages, here and from the store. A failure is logged. */
void folder_forget(struct folder *folder, const struct imap_seqset *uids);
/* The same for each message up to the UID `last` that the complete `map` lacks. */
void folder_prune(struct folder *folder, const struct imap_uid_map *map, uint32_t last);

#endif
