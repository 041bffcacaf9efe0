/* An S/MIME message that Outlook or Exchange has packed into winmail.dat, as its one attachment. */
#ifndef CRYPTO_SCHEME_SMIME_TNEF_H
#define CRYPTO_SCHEME_SMIME_TNEF_H

#include "mime/part.h"

/* Whether the start of the part's body gives the message class of S/MIME. Safe in the loop. */
bool smime_tnef_may_start(const struct mime_part *part);

/* Appends the S/MIME entity that the part holds. False if it holds none, or more than that. */
bool smime_tnef_unpack(const struct mime_part *part, struct buf *entity, bool *encrypted_r);

#endif
