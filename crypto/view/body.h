/* Writes a MIME tree into a view. Whatever no rule touches is copied, with CRLF line ends. */
#ifndef CRYPTO_VIEW_BODY_H
#define CRYPTO_VIEW_BODY_H

#include "mime/part.h"

struct keyring;

enum body_rule {
	/* It is a Cryptographic Payload: omit the parameters of Header Protection. */
	BODY_PAYLOAD = 1 << 0,
	BODY_OMIT_LEGACY_DISPLAY = 1 << 1,
	BODY_OMIT_PEP_MARKER = 1 << 2,
	BODY_MAKE_HTML_INERT = 1 << 3,
};

/* Whether a part below `root` has a forged field; whether one is errant signed-data. */
bool body_has_forged(const struct mime_part *root);
bool body_has_signed_data(const struct mime_part *root);

/* Whether, with its HTML made inert, the tree has no text left to display. */
bool body_is_only_html(const struct mime_part *root);

/*
 * Appends the Content-* fields of `root`, the empty line and its body. `rules` is a set of
 * enum body_rule. Under any rules forged fields are omitted, and errant signed-data is replaced by
 * what it encloses (RFC 9787 6.2.1).
 */
void body_write(struct buf *out, struct keyring *keyring, const struct mime_part *root,
		unsigned rules);

#endif
