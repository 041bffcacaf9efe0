/* Gives each command, in its turn, to its handler or to the server. */
#ifndef PROXY_IMAPD_DISPATCH_H
#define PROXY_IMAPD_DISPATCH_H

#include <stdbool.h>

/* Set the first and zero the rest. */
struct dispatch {
	struct session *session;
	unsigned mistakes; /* bad commands before login */
	bool store_polled; /* in this run */
};

/* Dispatches as many queued commands as may start now. Returns whether there were any. */
bool dispatch_run(struct dispatch *dispatch);

#endif
