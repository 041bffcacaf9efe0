/* The way into a submission session. */
#ifndef PROXY_SMTPD_ACCEPT_H
#define PROXY_SMTPD_ACCEPT_H

#include "proxy/auth/client.h"

/* Takes over the connection and greets the client. The session ends and frees itself. */
void smtp_session_accept(struct gate *gate, const struct client_origin *origin, struct conn *conn);

#endif
