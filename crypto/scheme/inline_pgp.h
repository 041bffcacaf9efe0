/* Inline OpenPGP (RFC 9787 6.2.3), which is opened only where it is the whole text. */
#ifndef CRYPTO_SCHEME_INLINE_PGP_H
#define CRYPTO_SCHEME_INLINE_PGP_H

#include "crypto/scheme/layer.h"

/* Whether the start of a text part's encoded body opens an armored message. Safe in the loop. */
bool inline_pgp_may_start(enum mime_encoding encoding, struct slice start);

/* A message whose text/plain is one armored message, with at most the same again as HTML. */
bool inline_pgp_identify(const struct mime_part *part, struct layer *layer_r);

/* Appends the packets of the layer's `content`, and the name of the cleartext's charset. */
void inline_pgp_read(const struct mime_part *content, struct buf *packets, struct buf *charset);

/* Replaces decrypted `text` with a text/plain part of its own (RFC 9787 6.2.3.2). */
void inline_pgp_make_part(struct buf *text, struct slice charset);

#endif
