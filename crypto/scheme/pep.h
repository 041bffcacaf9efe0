/* pEp Email Format 2 (RFC 9788 F.2). */
#ifndef CRYPTO_SCHEME_PEP_H
#define CRYPTO_SCHEME_PEP_H

#include "mime/part.h"

/* The second part of a payload that is a text, a message and perhaps keys. Otherwise NULL. */
const struct mime_part *pep_wrapped_part(const struct mime_part *payload);

/* Whether the payload has that shape, and says itself that it only wraps the Inner Message. */
bool pep_is_wrapper(const struct mime_part *payload);

/* Whether decoded text opens with the paragraph by which format 2.0 marks the Inner Message. */
bool pep_text_has_marker(struct slice text);

#endif
