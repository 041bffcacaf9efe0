/* A multipart/mixed of our own around the body, for what the view adds before and after it. */
#ifndef CRYPTO_VIEW_FRAME_H
#define CRYPTO_VIEW_FRAME_H

#include "crypto/view/errant.h"

/*
 * Appends Content-Type, the empty line and the parts: `notice` as plain text unless it is empty;
 * `body`, which is a whole MIME part; then the attachments of `errant`.
 */
void frame_write(struct buf *out, struct slice notice, struct slice body,
		 const struct errant_layers *errant);

#endif
