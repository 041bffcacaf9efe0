/*
 * Reading ahead for pipelined commands. mbsync and others send one UID FETCH a message, and alone
 * each would cost three round trips. So one feed loads for those that wait in the queue.
 */
#ifndef PROXY_IMAPD_FETCH_AHEAD_H
#define PROXY_IMAPD_FETCH_AHEAD_H

#include "proxy/imapd/supply.h"

/*
 * A FETCH of `uids` is about to make its feed: has the messages behind it loaded, as far as the
 * window allows, and tells `needs` how far the client seems to be going.
 */
void ahead_follow(struct task *task, const imap_uids *uids, struct feed_needs *needs);

/* Keeps that work going. */
void ahead_run(struct task *task);

/* If so, the task must not finish yet, for the answers would find nobody. */
bool ahead_is_asking(const struct task *task);

/* The FETCH is over. Stops reading ahead unless the next command is one that it is for. */
void ahead_leave(struct task *task);

#endif
