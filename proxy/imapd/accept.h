/* The way into an IMAP session, for the listeners. */
#ifndef PROXY_IMAPD_ACCEPT_H
#define PROXY_IMAPD_ACCEPT_H

#include "proxy/auth/client.h"

/* Takes over the connection and greets. The session frees itself when it ends. */
void imap_session_accept(struct gate *gate, const struct client_origin *origin, struct conn *conn);

#endif
