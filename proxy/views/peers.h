/*
 * The certificates that a user has learned of their correspondents, kept in the store. They
 * serve for encrypting where no accepted certificate does, and never for verifying. All
 * but peers_apply() act on each of the owner's accounts (owner.h).
 */
#ifndef PROXY_VIEWS_PEERS_H
#define PROXY_VIEWS_PEERS_H

#include <stdbool.h>

#include "crypto/peers/peer.h"
#include "util/buf.h"
#include "util/error.h"
#include "util/slice.h"

struct store_user;

/* `peer` lasts for the call. */
typedef void peers_each_fn(void *context, const struct peer *peer);

/* Records packed sightings (crypto/peers/sightings.h). Logs a key that has changed. */
bool peers_apply(struct store_user *user, struct slice sightings, struct error *error_r);

/*
 * Looks up an addr-spec in any spelling. `peer_r` points into `storage`, whose content is
 * replaced; for a stranger it has no certificates. False only if the store fails.
 */
bool peers_lookup(struct store_user *user, struct slice address, struct buf *storage,
		  struct peer *peer_r, struct error *error_r);

/* Visits those who have a certificate. */
bool peers_each(struct store_user *user, peers_each_fn *callback, void *context,
		struct error *error_r);

/* Forgets all that was learned of an address. */
bool peers_forget(struct store_user *user, struct slice address, struct error *error_r);

#endif
