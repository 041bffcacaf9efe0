/* Relaying a command whose first argument names messages. The server does not know our "$". */
#ifndef PROXY_IMAPD_COMMANDS_WITH_SET_H
#define PROXY_IMAPD_COMMANDS_WITH_SET_H

#include "proxy/imapd/session.h"

/* Relays the command with `rest`, which is copied, in place of all that follows the set. */
void relay_with_set(struct session *session, struct command *command, struct slice set,
		    struct slice rest);

#endif
