/* Legacy Display: obscured fields, repeated in the body for clients that only decrypt. */
#ifndef CRYPTO_COMPOSE_LEGACY_H
#define CRYPTO_COMPOSE_LEGACY_H

#include "mime/part.h"
#include "util/buf.h"

/* Appends each field of `obscured` as one line of decoded UTF-8 (RFC 9788 10.3). */
void legacy_write_lines(struct slice obscured, struct buf *out);

/* Whether a part may get an element: text/plain or text/html, and a Main Body Part. */
bool legacy_suits(const struct mime_part *part);

enum legacy_outcome {
	LEGACY_LEFT_OUT, /* the content is not in the charset that it claims */
	LEGACY_ADDED,
	LEGACY_ADDED_AS_UTF8, /* the part's charset lacks a character of the element */
};

/* Puts `lines` as an element into `content`, the decoded body of `part`. */
enum legacy_outcome legacy_add_element(const struct mime_part *part, struct slice lines,
				       struct buf *content);

#endif
