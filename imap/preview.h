/* PREVIEW (RFC 8970): the first words of a message, chosen as Dovecot chooses them. */
#ifndef IMAP_PREVIEW_H
#define IMAP_PREVIEW_H

#include "mime/part.h"

/* Appends the preview as an IMAP string, which is empty for a message with no text. */
void imap_preview_write(struct buf *out, const struct mime_tree *tree);

#endif
