/* The Paperknife-Status field, and the words in it. */
#ifndef CRYPTO_VIEW_STATUS_H
#define CRYPTO_VIEW_STATUS_H

#include "crypto/view/view.h"

/* Appends the field for `view`, on one line; nothing if it is unprotected. */
void status_write(struct buf *out, const struct view *view);

const char *status_reason_text(enum view_reason reason);
const char *status_headers_name(enum view_headers headers);

#endif
