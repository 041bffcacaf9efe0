/* pEp Email Format 2 (RFC 9788 F.2). */
#ifndef CRYPTO_SCHEME_PEP_H
#define CRYPTO_SCHEME_PEP_H

#include "mime/part.h"

/* The Inner Message of a decrypted payload, or NULL if pEp did not wrap one. */
const struct mime_part *pep_inner_message(const struct mime_part *payload,
					  struct slice outer_header);

/* Whether decoded text opens with the paragraph by which format 2.0 marks the Inner Message. */
bool pep_text_has_marker(struct slice text);

#endif
