/* The way into an IMAP session, for the listeners. */
#ifndef PROXY_SESSION_ACCEPT_H
#define PROXY_SESSION_ACCEPT_H

#include "proxy/client.h"

/* Takes over the connection and greets. The session frees itself when it ends. */
void imap_session_accept(struct server *server, const struct client_origin *origin,
			 struct conn *conn);

#endif
