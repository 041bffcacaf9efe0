/* Resolves a host and connects to whichever of its addresses answers first (RFC 8305). */
#ifndef PROXY_NET_DIAL_H
#define PROXY_NET_DIAL_H

#include <stdint.h>
#include <uv.h>

struct dial;

/* Gets a socket to keep, or -1 and the cause. The dial is over: do not cancel it any more. */
typedef void dial_callback(void *context, int fd, const char *failure);

/* Calls back once, from the loop. It has no time limit of its own. */
struct dial *dial_start(uv_loop_t *loop, const char *host, uint16_t port, dial_callback *callback,
			void *context);
/* No callback follows. */
void dial_cancel(struct dial *dial);

#endif
