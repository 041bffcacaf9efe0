/*
 * The commands that need more than relaying. A handler owns the command, and passes it to exactly
 * one of task_new(), task_answer() and relay_command(). Earlier relayed commands may still be
 * under way, so what depends on the mailbox's numbering belongs in the task's `start`.
 */
#ifndef PROXY_IMAPD_HANDLERS_H
#define PROXY_IMAPD_HANDLERS_H

#include "proxy/imapd/relay.h"
#include "proxy/imapd/task.h"

typedef void session_handler(struct session *session, struct command *command);

session_handler handle_append;
session_handler handle_capability;
session_handler handle_close; /* and UNSELECT */
session_handler handle_copy;  /* and MOVE */
session_handler handle_create;
session_handler handle_delete;
session_handler handle_enable;
session_handler handle_expunge;
session_handler handle_fetch;
session_handler handle_id;
session_handler handle_idle;
session_handler handle_list;
session_handler handle_login; /* and AUTHENTICATE */
session_handler handle_logout;
session_handler handle_noop;
session_handler handle_poll; /* CHECK, and NOOP after the login */
session_handler handle_rename;
session_handler handle_search;
session_handler handle_select; /* and EXAMINE */
session_handler handle_sort;
session_handler handle_starttls;
session_handler handle_status;
session_handler handle_store;
session_handler handle_thread;

#endif
