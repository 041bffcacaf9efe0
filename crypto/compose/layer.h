/*
 * Wrapping a payload in Cryptographic Layers. Each function appends the structural fields and the
 * body of a message whose other fields are already in `out`. False is the engine's passing failure.
 */
#ifndef CRYPTO_COMPOSE_LAYER_H
#define CRYPTO_COMPOSE_LAYER_H

#include "crypto/compose/settings.h"
#include "crypto/engine/keyring.h"
#include "crypto/engine/operation.h"

/* draft-gallagher-email-unobtrusive-signatures 5.2, steps 6 and 7. */
bool layer_sign_unobtrusively(struct keyring *keyring, struct slice from, struct slice payload,
			      struct buf *out, struct error *error_r);

/* multipart/signed: RFC 3156 5, or RFC 8551 3.5.3. */
bool layer_sign_multipart(struct keyring *keyring, enum compose_format format, struct slice from,
			  struct slice payload, struct buf *out, struct error *error_r);

/* RFC 3156 4 and 6.2, or RFC 8551 3.3, 3.4 and 3.7. `request->sign` applies to both formats. */
bool layer_encrypt(struct keyring *keyring, enum compose_format format,
		   const struct encrypt_request *request, struct buf *out, struct error *error_r);

/* Appends `bytes` in base64, with the spaces at which a header field can be folded. */
void layer_add_foldable_base64(struct buf *out, struct slice bytes);

#endif
