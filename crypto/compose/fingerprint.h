/* Recognizing a view when a client uploads it again. */
#ifndef CRYPTO_COMPOSE_FINGERPRINT_H
#define CRYPTO_COMPOSE_FINGERPRINT_H

#include "util/slice.h"

#define VIEW_FINGERPRINT_SIZE 32

/*
 * A digest of the message that ignores the kind of line ends, blank lines at the end, and the
 * bookkeeping fields that clients add to mail which they keep or upload (X-TUID, Status, ...).
 */
void view_fingerprint(struct slice message, uint8_t fingerprint_r[VIEW_FINGERPRINT_SIZE]);

#endif
