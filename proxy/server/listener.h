/* The listening sockets, and who is let in through them. */
#ifndef PROXY_SERVER_LISTENER_H
#define PROXY_SERVER_LISTENER_H

#include "proxy/server/server.h"

/*
 * Listens where `config` says, and nowhere else. Sockets that stay are not touched. After a
 * failure only some are open: apply another configuration, or close them.
 */
bool listeners_apply(struct server *server, const struct config *config, struct error *error_r);

void listeners_close(struct server *server);

#endif
