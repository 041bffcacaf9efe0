/*
 * Looks after a client that waits for an answer: tells it now and then that work goes on, lest it
 * time out, and finds out if it has gone, so that the work can stop.
 */
#ifndef PROXY_IMAPD_KEEPALIVE_H
#define PROXY_IMAPD_KEEPALIVE_H

#include "proxy/imapd/session.h"

struct keepalive;

struct keepalive *keepalive_new(struct session *session);
void keepalive_free(struct keepalive *keepalive);

/* Cheap, and idempotent. A client that has gone shows as a failure of its connection. */
void keepalive_set_waiting(struct keepalive *keepalive, bool waiting);

#endif
