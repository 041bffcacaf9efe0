/* Bounds on what one message can make the renderer do. */
#ifndef CRYPTO_VIEW_LIMITS_H
#define CRYPTO_VIEW_LIMITS_H

#include "util/alloc.h"

/* Of a stored message and of its cleartext, where the settings name no size. */
#define VIEW_DEFAULT_MAX_SIZE (256 * MIB)

/* Of the message in a stand-in, whose encoding takes a third more. A larger one has none. */
#define VIEW_MAX_ATTACHED_SIZE (320 * MIB)

/* Of the header that a withheld message's stand-in keeps, in its verdict. */
#define VIEW_MAX_WITHHELD_HEADER (64 * KIB)

/* With this much ciphertext, view_render_consuming() does not keep the stored form meanwhile. */
#define VIEW_SPEND_SIZE (8 * MIB)

/* Layers in one Cryptographic Envelope. Past it the message is served as stored. */
#define VIEW_MAX_LAYERS 8

/* Errant layers that are opened in one message. Later ones are left as they are. */
#define VIEW_MAX_ERRANT_LAYERS 16

/* Encrypted files that are opened in one message, besides those. */
#define VIEW_MAX_ENCRYPTED_FILES 64

/* Sig fields in one message. With more, none counts. */
#define VIEW_MAX_SIG_FIELDS 16

/* Seconds by which a signature may be older than the Date of its message (RFC 9787 6.4). */
#define VIEW_MAX_SIGNATURE_AGE (30L * 24 * 60 * 60)

/* Header fields whose protection state `render --explain` works out. */
#define VIEW_MAX_EXPLAINED_FIELDS 1000

#endif
