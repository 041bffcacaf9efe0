/*
 * The selection's last view that was too large for the cache, for a client that reads it in chunks.
 * It goes once it has not been used for SESSION_HELD_VIEW_TIMEOUT, but never under a loader.
 */
#ifndef PROXY_IMAPD_HELD_VIEW_H
#define PROXY_IMAPD_HELD_VIEW_H

#include "proxy/imapd/session.h"

/* Takes over `bytes`, in place of any view held before. */
void held_view_keep(struct session *session, uint32_t uid, struct buf *bytes);
/* The view, if it is this message's; else NULL. It counts as a use. */
const struct buf *held_view_find(struct session *session, uint32_t uid);
void held_view_drop(struct selection *selection);

#endif
