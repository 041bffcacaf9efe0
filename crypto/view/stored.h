/* Views that are the stored message, or nearly. All of it is safe in the loop. */
#ifndef CRYPTO_VIEW_STORED_H
#define CRYPTO_VIEW_STORED_H

#include "crypto/view/verdict.h"

/*
 * Appends the stored fields, less the forged ones and with no empty line after them. Without
 * `structural`, also less MIME-Version and Content-*.
 */
void stored_write_fields(struct buf *out, struct slice header, bool structural);

/* Appends those fields, the empty line and the stored body. */
void stored_write(struct buf *out, struct slice message);

/* view_set_aside(), for the reason and with the settings of a verdict. */
void stored_set_aside(const struct verdict *verdict, struct slice message, struct view *view_r);

#endif
