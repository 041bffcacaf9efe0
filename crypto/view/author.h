/* Whether a signature is the author's: the tests of RFC 9787 6.4 that look at the message. */
#ifndef CRYPTO_VIEW_AUTHOR_H
#define CRYPTO_VIEW_AUTHOR_H

#include "crypto/engine/operation.h"
#include "crypto/scheme/header_protection.h"

struct author {
	/* The normalized addr-spec of From. Empty unless the message names exactly one author. */
	struct buf address;
	/* False if a client may find no Date, and show the day of arrival. `date` is then now. */
	bool dated;
	int64_t date;
};

/* From the protected fields where there are any (`protection` may be NULL), else the outer ones. */
void author_read(struct slice outer_header, const struct header_protection *protection,
		 struct author *author_r);
void author_free(struct author *author);

/* Why the signature does not count, as a static phrase, or NULL if it does. */
const char *author_objection(const struct author *author, const struct signature *signature);

/* The first signature that counts, or NULL. */
const struct signature *author_find_signature(const struct author *author,
					      const struct verification *verification);

#endif
