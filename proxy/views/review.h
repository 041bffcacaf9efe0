/*
 * Finds out which views would differ if they were rendered now. It needs no server, since the cache
 * keeps the originals. It blocks and runs the loop itself, so it is for commands, not for `serve`.
 */
#ifndef PROXY_VIEWS_REVIEW_H
#define PROXY_VIEWS_REVIEW_H

#include "proxy/views/account.h"
#include "store/place.h"

typedef ARRAY(struct store_place) store_places;

/*
 * Appends the mailbox's places whose views would differ. Such a view is retired (store/view.h), and
 * one that would not differ gets today's verdict.
 */
bool review_mailbox(struct account *account, struct keyring *keyring,
		    const struct store_mailbox *mailbox, store_places *outdated,
		    struct error *error_r);

#endif
