/* Commands that the server answers by itself. The next may follow without waiting for that. */
#ifndef PROXY_IMAPD_RELAY_H
#define PROXY_IMAPD_RELAY_H

#include "proxy/imapd/command.h"
#include "proxy/imapd/session.h"

/* Sends the command and frees it. The server's result goes to the client under the client's tag. */
void relay_command(struct session *session, struct command *command);
/* The same with `text`, which is taken over, in place of the command's own. It may go in parts. */
void relay_command_as(struct session *session, struct command *command, struct buf *text);

/* Whether an earlier command is under way, and so may yet renumber the messages. */
bool relay_is_under_way(const struct session *session);

#endif
