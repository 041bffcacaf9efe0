/*
 * One client's IMAP session, and its one connection to the server.
 *
 * Bytes from the client become commands (intake.h), which are dispatched in order (dispatch.h).
 * A command is either relayed (relay.h), and then the next may follow at once, or becomes the
 * session's one task (task.h). The server's responses (inbound.h) go to the task or on to the
 * client (reply.h).
 *
 * All of this happens within session_run(). Whatever the loop calls back (a connection, a worker,
 * a login) only records what has happened and calls session_run() last, since that may free the
 * session.
 */
#ifndef PROXY_IMAPD_SESSION_H
#define PROXY_IMAPD_SESSION_H

#include "proxy/upstream/imap.h"
#include "proxy/views/account.h"

struct client;
struct command;
struct selection;
struct session;

/* RFC 9051 3. They are bits, so that a command can name those in which it is allowed. */
enum session_state {
	SESSION_NOT_AUTHENTICATED = 1 << 0,
	SESSION_AUTHENTICATED = 1 << 1,
	SESSION_SELECTED = 1 << 2,
	SESSION_ENDED = 1 << 3,
};

/* Who writes to the client. */
enum speaker {
	SPEAKER_ANYONE, /* of whole responses */
	SPEAKER_SERVER, /* a FETCH response that streams through */
	SPEAKER_TASK,	/* one that is cut from a view */
};

/* Does all that can be done now. Never call it from within itself. */
void session_run(struct session *session);
/* Has session_run() called again once the loop has served others. */
void session_defer(struct session *session);

enum session_state session_state(const struct session *session);
/* The only way in which the state changes. It logs the change. An ended session stays so. */
void session_set_state(struct session *session, enum session_state state);
/*
 * Says BYE with this text, if it is not NULL and no response is half written. The session is freed
 * when session_run() returns; until then only check session_has_ended().
 */
void session_end(struct session *session, const char *text);

static inline bool session_has_ended(const struct session *session)
{
	return session_state(session) == SESSION_ENDED;
}

/*
 * Whether `speaker` may write to the client now: no one else is partway through a response, and the
 * client is not congested. If not, the session runs again when that has changed.
 */
bool session_may_write(struct session *session, enum speaker speaker);
/* Keeps all others from writing while a response is partly written. SPEAKER_ANYONE ends that. */
void session_set_speaker(struct session *session, enum speaker speaker);

uv_loop_t *session_loop(const struct session *session);
/* NULL before the login. */
struct account *session_account(const struct session *session);
/* The queued command that follows `command` or, with NULL, the first. NULL if there is none. */
struct command *session_next_command(const struct session *session, const struct command *command);

/* NULL if there is none. It exists from the start of a SELECT. */
struct selection *session_selection(const struct session *session);
/* Replaces the selection with an empty one for this mailbox. */
void session_begin_selection(struct session *session, struct slice name);
/* Leaves the selected state. */
void session_end_selection(struct session *session);

/* Whether the server offers, or the client has enabled or used, any of these IMAP_CAP_* bits. */
bool session_server_offers(const struct session *session, unsigned capabilities);
bool session_has_enabled(const struct session *session, unsigned capabilities);
void session_enable(struct session *session, unsigned capabilities);
/* Whether it offers each of them. */
bool session_server_offers_all(const struct session *session, unsigned capabilities);
/* The bits of all that it offers. */
unsigned session_server_capabilities(const struct session *session);
/* What the server takes in one command. */
const struct imap_limits *session_server_limits(const struct session *session);
/* Whether the server deals with fewer messages in one command than the mailbox has (RFC 9738). */
bool session_exceeds_limit(const struct session *session);
/* Whether mailbox names and strings are in UTF-8 (RFC 6855, RFC 9051). */
bool session_speaks_utf8(const struct session *session);
/* Whether SEARCH is answered with ESEARCH. */
bool session_speaks_rev2(const struct session *session);

/* For the commands that concern the connections. */

/* Who has connected, for auth/login.h. */
struct client *session_client(struct session *session);
bool session_is_tls(const struct session *session);
bool session_may_log_in(const struct session *session);
void session_start_tls(struct session *session);
/* Dials the server and logs in. `opened` is called within session_run(). */
void session_connect(struct session *session, const struct config_url *url,
		     const struct credentials *credentials, struct imap_pause *pause,
		     imap_upstream_opened *opened, void *context);
/* Drops the server. No callback follows. */
void session_disconnect(struct session *session);
/* Takes leave of the server, and ends the session without a BYE. */
void session_log_out(struct session *session);

#endif
