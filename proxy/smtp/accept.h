/* The way into a submission session. */
#ifndef PROXY_SMTP_ACCEPT_H
#define PROXY_SMTP_ACCEPT_H

#include "proxy/client.h"

/* Takes over the connection and greets the client. The session ends and frees itself. */
void smtp_session_accept(struct server *server, const struct client_origin *origin,
			 struct conn *conn);

#endif
