/* Web Key Directory (draft-koch-openpgp-webkey-service 3.1): where to ask. */
#ifndef CRYPTO_PEERS_WKD_H
#define CRYPTO_PEERS_WKD_H

#include "util/buf.h"

enum wkd_method {
	WKD_ADVANCED,
	WKD_DIRECT,
};

/* Appends the URL for an addr-spec. False if that is none, or its domain is no host name. */
bool wkd_url(struct buf *out, struct slice address, enum wkd_method method);

#endif
