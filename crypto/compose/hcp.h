/* Header Confidentiality Policy (RFC 9788 3): what of a header stands outside the encryption. */
#ifndef CRYPTO_COMPOSE_HCP_H
#define CRYPTO_COMPOSE_HCP_H

#include "crypto/compose/settings.h"

struct hcp {
	enum compose_hcp policy;
	/* Of the messages that this one responds to; see secrets.h. */
	struct slice secrets;
	/* Remove every field that neither delivery nor threading needs. */
	bool minimal;
};

/*
 * RFC 9788 5.2.1, steps 2.ii and 5.iv. Appends to `outer` the non-structural fields of `header` as
 * they may stand outside, and to `obscured` the user-facing ones that do not stand there as they
 * are. Returns whether any field was changed or removed.
 */
bool hcp_apply(const struct hcp *hcp, struct slice header, struct buf *outer, struct buf *obscured);

#endif
