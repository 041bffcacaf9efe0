/* Lends a session's connection to a feed (views/feed.h), and finds the feed that a response is for.
 */
#ifndef PROXY_IMAPD_SUPPLY_H
#define PROXY_IMAPD_SUPPLY_H

#include "proxy/imapd/task.h"
#include "proxy/views/feed.h"

struct supply {
	struct feed *feed;
	bool is_paused; /* its task has it ask for nothing new */

	struct feed_source source;
	struct session *session;
};

/*
 * Starts a feed of the selection. It asks the server only while a task runs it, and then as that
 * task's command does, with "UID" or without. Takes over `uids`.
 */
struct supply *supply_new(struct task *task, imap_uids *uids, const struct feed_needs *needs);
/* None of its asks may be under way, unless the task has finished. NULL is allowed. */
void supply_free(struct supply *supply);

/* The session's feed that awaits a response about this message, or NULL. See feed_expect(). */
struct feed *supply_expect(struct session *session, uint32_t uid, size_t *max_literal_r);
/* Whether any of the session's feeds needs the server to wait. */
bool supply_is_swamped(const struct session *session);

#endif
