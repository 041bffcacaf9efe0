/* Unobtrusive signatures, as received (draft-gallagher-email-unobtrusive-signatures-02). */
#ifndef CRYPTO_SCHEME_UNOBTRUSIVE_H
#define CRYPTO_SCHEME_UNOBTRUSIVE_H

#include "crypto/scheme/layer.h"

/*
 * Whether the only subpart of multipart/mixed is labelled as a Protected Part: hp="clear", or
 * protected-headers="v1" as Thunderbird writes. Safe in the loop.
 */
bool unobtrusive_is_label(const struct mime_content_type *type);

/* The five conditions of "Detecting an Unobtrusive Signature". */
bool unobtrusive_identify(const struct mime_part *part, struct layer *layer_r);

/*
 * Takes the next leading Sig field off `rest`, the Protected Part, which in the end is the signed
 * object. `signature_r` gets its OpenPGP packets, or nothing if it has another type.
 */
bool unobtrusive_next_signature(struct slice *rest, struct buf *signature_r);

#endif
