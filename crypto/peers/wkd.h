/* Web Key Directory (draft-koch-openpgp-webkey-service 3.1): where to ask, and what to take. */
#ifndef CRYPTO_PEERS_WKD_H
#define CRYPTO_PEERS_WKD_H

#include "util/buf.h"

enum wkd_method {
	WKD_ADVANCED,
	WKD_DIRECT,
};

/* Appends the URL for an addr-spec. False if that is none, or its domain is no host name. */
bool wkd_url(struct buf *out, struct slice address, enum wkd_method method);

/*
 * Replaces `chosen_r` with the answer's certificate for `address`, or with nothing. Revoked ones
 * may come with the current one. Returns whether it can be encrypted to.
 */
bool wkd_choose(struct slice answer, struct slice address, struct buf *chosen_r);

/* Appends a sighting for peers_apply(). An empty certificate records that none was found. */
void wkd_pack_sighting(struct slice address, struct slice certificate, int64_t now,
		       struct buf *out);

#endif
