/* The listening sockets of mail and of the web page, and who is let in through them. */
#ifndef PROXY_SERVER_LISTENER_H
#define PROXY_SERVER_LISTENER_H

#include "proxy/server/server.h"

/*
 * Listens where `config` says, and nowhere else. Sockets that stay are not touched. After a
 * failure only some are open: apply another configuration, or close them.
 */
bool listeners_apply(struct server *server, const struct config *config, struct error *error_r);

/* Whether any is for IMAP or SMTP. */
bool listeners_serve_mail(struct server *server);

void listeners_close(struct server *server);

#endif
