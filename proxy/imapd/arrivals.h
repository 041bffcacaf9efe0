/*
 * Opening new mail as the server announces it, before the client asks. It takes the session's own
 * connection: between two commands, or in a break from IDLE. It gives way to the client.
 */
#ifndef PROXY_IMAPD_ARRIVALS_H
#define PROXY_IMAPD_ARRIVALS_H

#include "proxy/imapd/task.h"

/* A selection's. All zeroes has none. */
struct arrivals {
	uint32_t count; /* how many of the last messages have yet to be looked at */
	bool has_asked_uids;
};

/* The server has announced so many more messages in the selected mailbox. */
void arrivals_note(struct session *session, uint32_t count);
/* NULL is allowed. */
bool arrivals_are_due(const struct selection *selection);

/*
 * One turn of the work, for a running task that gathers FETCH responses and passes them to
 * news_take_answer(). Returns whether it is over. With `must_yield` it ends as soon as the server
 * has answered; what has been downloaded then waits for the client's own command.
 */
bool arrivals_run(struct task *task, bool must_yield);

/* Makes that the session's task, if it is due and nothing else is. Returns whether it has. */
bool arrivals_start(struct session *session);

#endif
