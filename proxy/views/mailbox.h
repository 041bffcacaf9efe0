/* A mailbox that is in use: what each UID points to, in memory, so that relaying needs no query. */
#ifndef PROXY_VIEWS_MAILBOX_H
#define PROXY_VIEWS_MAILBOX_H

#include "imap/uid_map.h"
#include "proxy/jobs/state.h"
#include "proxy/views/account.h"
#include "store/replacement.h"

struct load;

/* What is known of one UID. */
struct mailbox_entry {
	uint32_t uid;
	uint8_t state;
	uint8_t worker_deaths; /* over this message, while the mailbox has been open */
	uint8_t last_death;    /* an enum view_reason */
	bool gpg_was_late : 1;
	bool expunged : 1;
	bool withheld : 1; /* the server has refused once to send it */
	int64_t view;	   /* or 0 */
	struct load *load; /* the loader's work on it, or NULL */
};

/* What replace/ keeps between its runs. Times are the loop's, and 0 is long ago. */
struct mailbox_replacing {
	enum store_replacing ability;
	bool is_running;
	bool has_read_orders; /* since the store last changed */
	uint64_t surveyed_at;
	uint64_t keyless_until;	 /* no key is looked for: a trial has been in vain */
	uint64_t withheld_until; /* no withheld message is asked for */
	uint64_t paused_until;
	unsigned int pause; /* seconds */
	struct list idlers;
};

/* Its users read the first group of members. */
struct mailbox {
	struct account *account;
	struct store_mailbox stored;
	unsigned int roles; /* ROLE_* bits, as they were when it was last opened */
	size_t rendered;    /* how many of its messages are */
	size_t undecryptable;
	struct buf memo; /* see mailbox_set_memo() */

	struct mailbox_entry *entries; /* a hash table by UID; a free one has UID 0 */
	size_t capacity;
	size_t used;
	imap_uids unwritten; /* found ordinary */
	unsigned int copies; /* under way, from here; while they are, nothing is forgotten */
	struct imap_seqset unforgotten;
	struct list watchers;
	struct mailbox_replacing replacing;
	unsigned int references;
	struct list link;
};

struct mailbox_watcher {
	/* The message has just been given a view. It may only record that. */
	void (*rendered)(struct mailbox_watcher *watcher, uint32_t uid);
	struct list link;
};

/*
 * Gives a reference to the mailbox, which the account's sessions share. STORE_MISSING means that
 * mailbox_record() has to come first.
 */
enum store_result mailbox_open(struct account *account, struct slice name, uint32_t uidvalidity,
			       struct mailbox **mailbox_r, struct error *error_r);
struct mailbox *mailbox_ref(struct mailbox *mailbox);
/* NULL is allowed. */
void mailbox_close(struct mailbox *mailbox);

/* The UIDVALIDITY for clients. */
uint32_t mailbox_uidvalidity(const struct mailbox *mailbox);
/* Whether it has since been refreshed, deleted or replaced. */
bool mailbox_is_stale(const struct mailbox *mailbox);

/* Both last until the next change. The first is all zeroes if nothing is known of the UID. */
const struct mailbox_entry *mailbox_find(const struct mailbox *mailbox, uint32_t uid);
struct mailbox_entry *mailbox_claim(struct mailbox *mailbox, uint32_t uid);

static inline uint8_t mailbox_state(const struct mailbox *mailbox, uint32_t uid)
{
	return mailbox_find(mailbox, uid)->state;
}

/* Takes note of a place that the store has. */
void mailbox_set_place(struct mailbox *mailbox, const struct store_place *place);

/* Learns which of the UIDs from `first` to `last` another process, such as `sync`, has examined. */
void mailbox_catch_up(struct mailbox *mailbox, uint32_t first, uint32_t last);

/* Leave with list_remove() on its link. */
void mailbox_watch(struct mailbox *mailbox, struct mailbox_watcher *watcher);

/* For changes.c: drops expunged messages from memory, and appends the views that they had. */
typedef ARRAY(int64_t) view_ids;
void mailbox_drop(struct mailbox *mailbox, const struct imap_seqset *uids, view_ids *views);

#endif
