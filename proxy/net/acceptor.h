/* Accepts connections on a listening socket, and rests while the process is out of descriptors. */
#ifndef PROXY_NET_ACCEPTOR_H
#define PROXY_NET_ACCEPTOR_H

#include "util/error.h"

#include <uv.h>

struct acceptor;

/* Gets a non-blocking socket to keep. It must not close the acceptor. */
typedef void acceptor_callback(void *context, int fd, const struct sockaddr *peer);

/* Takes over the non-blocking socket, even if it fails and returns NULL. */
struct acceptor *acceptor_start(uv_loop_t *loop, int fd, acceptor_callback *callback, void *context,
				struct error *error_r);
/* Closes the socket at once. NULL is allowed. */
void acceptor_close(struct acceptor *acceptor);

#endif
