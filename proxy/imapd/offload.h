/* Work that would keep the loop from others: done on one of libuv's threads, or in steps. */
#ifndef PROXY_IMAPD_OFFLOAD_H
#define PROXY_IMAPD_OFFLOAD_H

#include "proxy/imapd/session.h"

struct offload;

/*
 * Calls `work` on a thread, and then runs the session. `data` becomes the offload's own, and has to
 * hold all that `work` reads, since the session may end meanwhile. `release` frees it, on the loop.
 */
struct offload *offload_start(struct session *session, void (*work)(void *data),
			      void (*release)(void *data), void *data);
/* The data once the work is done, until offload_free(); before that, NULL. */
void *offload_result(const struct offload *offload);
/* Work that has not begun is dropped, and work that has is left to run out. NULL is allowed. */
void offload_free(struct offload *offload);

/*
 * Appends some of `rest` to `to`, and takes that off it. Returns whether that was all; if not, the
 * session runs again once the loop has served others.
 */
bool offload_copy_step(struct session *session, struct buf *to, struct slice *rest);

#endif
