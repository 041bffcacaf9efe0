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

/* How much is done to keep an encrypted message small, at some cost in readers that take it. */
enum layer_packing {
	PACKING_USUAL,
	PACKING_TIGHT,	/* OpenPGP is compressed; S/MIME's signature is detached, and so not base64
			 */
	PACKING_BINARY, /* S/MIME: the cleartext and the signed-data round it are binary */
};

/* About the size of what layer_encrypt() writes with the usual packing. It errs upwards. */
uint64_t layer_encrypted_size(enum compose_format format, bool sign, size_t cleartext_size,
			      size_t recipient_count);

/* RFC 3156 4 and 6.2, or RFC 8551 3.3, 3.4 and 3.7. `request->sign` applies to both formats. */
bool layer_encrypt(struct keyring *keyring, enum compose_format format, enum layer_packing packing,
		   const struct encrypt_request *request, struct buf *out, struct error *error_r);

/* Appends `bytes` in base64, with the spaces at which a header field can be folded. */
void layer_add_foldable_base64(struct buf *out, struct slice bytes);

#endif
