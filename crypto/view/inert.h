/* Content that must not be displayed, offered as a file that a client only saves. */
#ifndef CRYPTO_VIEW_INERT_H
#define CRYPTO_VIEW_INERT_H

#include "mime/part.h"

/*
 * Appends the structural fields, the empty line and the body of such an attachment. Clients guess a
 * type from the file name, so ".bin" is added to `name`, which is in UTF-8.
 */
void inert_write(struct buf *out, struct slice name, const char *description, struct slice content);

/* Whether a client might display this part as HTML or the like, and load what it links to. */
bool inert_is_needed(const struct mime_part *part);

/* Appends such a part, whose decoded body is `content`, as inert_write() does. */
void inert_write_part(struct buf *out, const struct mime_part *part, struct slice content);

#endif
