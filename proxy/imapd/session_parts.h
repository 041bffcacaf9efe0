/*
 * How the parts that session_run() turns find each other: intake, dispatch, relay, task, inbound
 * and reply. Commands have no use for it.
 */
#ifndef PROXY_IMAPD_SESSION_PARTS_H
#define PROXY_IMAPD_SESSION_PARTS_H

#include "proxy/imapd/session.h"

struct task;

struct conn *session_conn(const struct session *session);
/* NULL until a login is under way. */
struct imap_upstream *session_upstream(const struct session *session);
/* Whether the server has answered everything, if there is one. */
bool session_server_is_idle(const struct session *session);

/* NULL if there is none. */
struct task *session_task(const struct session *session);
void session_set_task(struct session *session, struct task *task);

/* The next command, now the caller's, if there is one and it may start now; else NULL. */
struct command *session_take_command(struct session *session);
/* Whether the client has sent something that waits, or the session is about to end. */
bool session_is_wanted(const struct session *session);
/* Notices what other processes have done to the store. */
void session_poll_store(struct session *session);
/* Ends the session if the client has lost its access, or its mailbox has been refreshed. */
void session_check_access(struct session *session);

/* Logs a change at debug level, under the session's number. */
void session_trace(const struct session *session, const char *what, const char *from,
		   const char *to);

#endif
