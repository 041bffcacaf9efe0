/* Recognizing a view when a client uploads it again. */
#ifndef CRYPTO_COMPOSE_FINGERPRINT_H
#define CRYPTO_COMPOSE_FINGERPRINT_H

#include "util/buf.h"

#define VIEW_FINGERPRINT_SIZE 32

/*
 * A digest of the message that ignores the kind of line ends, blank lines at the end, and the
 * bookkeeping fields that clients add to mail which they keep or upload (X-TUID, Status, ...).
 */
void view_fingerprint(struct slice message, uint8_t fingerprint_r[VIEW_FINGERPRINT_SIZE]);

/*
 * Gives `original` the X-TUID field of `upload`, the view that it is stored in place of: mbsync
 * finds its uploads again by that field.
 */
void view_upload_restore(struct buf *original, struct slice upload);

#endif
