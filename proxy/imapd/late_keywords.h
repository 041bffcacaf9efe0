/*
 * A message gets its status keywords when it is rendered, which may be after a client has fetched
 * its flags. Such a client is sent the flags again: in the same session as soon as may be, and in a
 * later one when it asks what has changed (RFC 7162). Nothing is written to the server.
 */
#ifndef PROXY_IMAPD_LATE_KEYWORDS_H
#define PROXY_IMAPD_LATE_KEYWORDS_H

#include "proxy/views/mailbox.h"

struct selection;
struct task;

/* Part of a selection. All zeroes is how it starts. */
struct late_keywords {
	struct mailbox_watcher watcher; /* in use once its callback is set */
	struct imap_seqset bare;	/* UIDs whose flags the client may have without keywords */
	struct imap_seqset due;		/* those of them that are rendered, and not yet asked for */
	uint32_t unnumbered;		/* unless 0: from this UID on, some were shown by number */
	bool numbering;			/* their UIDs have been asked for */
	bool recalled;			/* the memo has been consulted, */
	uint64_t recalled_since;	/* back to this MODSEQ */
};

/* The selection's mailbox has just been opened, or is about to be closed. */
void late_keywords_watch(struct selection *selection);
void late_keywords_unwatch(struct selection *selection);
/* Leaves in the memo what the client has not been told, and frees the rest. */
void late_keywords_end(struct selection *selection);

/* The client is being sent a message's flags. `uid` is 0 if it is not known. */
void late_keywords_shown(struct selection *selection, uint32_t uid, uint8_t state);
/* SELECT has learned the numbering: stamps what the memo has and is rendered by now. */
void late_keywords_stamp(struct selection *selection);
/* The client asks what has changed since this MODSEQ. */
void late_keywords_recall(struct selection *selection, uint64_t since);

/* Whether there is something to ask the server. False for NULL. The session runs when there is. */
bool late_keywords_are_due(const struct selection *selection);
/*
 * Asks it, for a task that has no command under way. The responses go to news_take_answer(). Once
 * they are all there, more may be due.
 */
void late_keywords_ask(struct task *task);

#endif
