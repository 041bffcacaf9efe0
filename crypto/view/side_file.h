/* Files that a view offers beside its body: decrypted ones, and clear ones beside cleartext. */
#ifndef CRYPTO_VIEW_SIDE_FILE_H
#define CRYPTO_VIEW_SIDE_FILE_H

#include "mime/part.h"

/*
 * Appends a whole MIME part, under the sender's `name` made safe. It is inert if asked for, or if a
 * client might show or quote such a file. No label of the sender's is kept, so nothing can refer to
 * it.
 */
void side_file_write(struct buf *out, struct slice name, struct slice content, bool inert);

/* The same for a part that arrived in the clear. */
void side_file_write_part(struct buf *out, const struct mime_part *part);

/* Whether the name is that of a PDF, an office document, a table or an archive. */
bool side_file_is_document(struct slice name);

#endif
