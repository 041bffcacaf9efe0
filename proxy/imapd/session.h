/*
 * One client's IMAP session, and its one connection to the server.
 *
 * Bytes from the client become commands (intake.h), which are dispatched in order (dispatch.h).
 * A command is either relayed, and then the next may follow at once, or becomes the session's one
 * task (task.h). Bytes from the server (inbound.h) go to the task or on to the client (reply.h).
 *
 * All of this happens within session_run(). Whatever the loop calls back (a connection, a worker,
 * a login) only notes its news and calls session_run() last, since that may free the session.
 */
#ifndef PROXY_IMAPD_SESSION_H
#define PROXY_IMAPD_SESSION_H

#include "proxy/auth/client.h"
#include "proxy/imapd/inbound.h"
#include "proxy/imapd/intake.h"
#include "proxy/imapd/upstream.h"
#include "proxy/views/account.h"

/* RFC 9051 3. They are bits, so that a command can name those in which it is allowed. */
enum session_state {
	SESSION_NOT_AUTHENTICATED = 1 << 0,
	SESSION_AUTHENTICATED = 1 << 1,
	SESSION_SELECTED = 1 << 2,
	SESSION_ENDED = 1 << 3,
};

/* Who is partway through a response to the client. No one else may write until it is whole. */
enum session_writer {
	WRITER_NONE,
	WRITER_SERVER,
	WRITER_TASK,
};

struct session {
	struct client client;
	struct conn *conn; /* to the client */
	enum session_state state;
	enum session_writer writer;
	struct intake intake;
	struct upstream upstream;
	struct inbound inbound;
	struct task *task;	     /* or NULL */
	struct selection *selection; /* or NULL; it exists from the start of a SELECT */
	unsigned enabled;	     /* the IMAP_CAP_* bits that ENABLE has turned on */
	unsigned mistakes;	     /* bad commands so far */
	bool store_changed;	     /* another process wrote: the UIDVALIDITY may be another */
	bool timed;		     /* the client is on its stall timeout */
	uv_idle_t deferred;
};

/* Does all that can be done now. Never call it from within itself. */
void session_run(struct session *session);
/* The same, as a callback. */
void session_wake(void *session);
/* Has session_run() called again once the loop has served others. */
void session_defer(struct session *session);

/*
 * Says BYE with this text, if it is not NULL and no response is half written. The session is freed
 * when session_run() returns; until then only check session_has_ended().
 */
void session_end(struct session *session, const char *text);

/* Ends the session if its mailbox has been refreshed. Clears `store_changed`. */
void session_check_uidvalidity(struct session *session);

static inline bool session_has_ended(const struct session *session)
{
	return session->state == SESSION_ENDED;
}

/* Whether mailbox names and strings are in UTF-8 (RFC 6855, RFC 9051). */
bool session_speaks_utf8(const struct session *session);
/* Whether SEARCH is answered with ESEARCH. */
bool session_speaks_rev2(const struct session *session);

#endif
