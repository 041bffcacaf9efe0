/*
 * The background sync of `serve`: for each user with `background_sync`, one connection that visits
 * every mailbox now and then, and waits for new mail in INBOX between those rounds.
 */
#ifndef PROXY_SYNC_BACKGROUND_H
#define PROXY_SYNC_BACKGROUND_H

#include "proxy/auth/gate.h"

/*
 * Starts and stops them as the gate's configuration says, after accounts_configure(). Those that
 * are waiting after a failure try again at once. `all` is a list that list_init() has prepared.
 */
void backgrounds_configure(struct list *all, struct gate *gate);
/* Call it each second. */
void backgrounds_tick(struct list *all);
void backgrounds_stop(struct list *all);

#endif
