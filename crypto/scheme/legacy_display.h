/*
 * Legacy Display: the copy of hidden fields that a sender puts in the body for older clients.
 * Unless `repeated` is NULL, what is marked as such a copy counts only if it repeats those fields.
 */
#ifndef CRYPTO_SCHEME_LEGACY_DISPLAY_H
#define CRYPTO_SCHEME_LEGACY_DISPLAY_H

#include "crypto/scheme/legacy_display_fields.h"
#include "mime/part.h"

/* Whether the first of the payload's two parts is the Autocrypt draft's Legacy Display part. */
bool legacy_display_has_part(const struct mime_part *payload,
			     const struct legacy_display_fields *repeated);

/* Whether the part says that it has a Legacy Display Element (RFC 9788 4.5.3.1). */
bool legacy_display_has_element(const struct mime_part *part);

/*
 * Appends `content`, the decoded body of a text/plain or text/html `part`, less its Legacy Display
 * Element and still in its charset. An element with no end is left, since the text may be in it.
 */
void legacy_display_omit_element(struct buf *out, const struct mime_part *part,
				 struct slice content,
				 const struct legacy_display_fields *repeated);

#endif
