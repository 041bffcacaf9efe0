/* Gives each command, in its turn, to its handler or to the server. */
#ifndef PROXY_IMAPD_DISPATCH_H
#define PROXY_IMAPD_DISPATCH_H

#include <stdbool.h>

struct session;

/* Dispatches as many queued commands as may start now. Returns whether there were any. */
bool dispatch_run(struct session *session);

#endif
