/* Makes a MIME part of what inline OpenPGP or an encrypted file hides (RFC 9787 6.2.3.2). */
#ifndef CRYPTO_VIEW_CLEARTEXT_H
#define CRYPTO_VIEW_CLEARTEXT_H

#include "crypto/engine/operation.h"
#include "crypto/scheme/layer.h"

/* What the outside says of the cleartext. It outlives the parts, which may be freed meanwhile. */
struct cleartext_label {
	struct buf charset;
	struct buf name;
	bool html;
};

void cleartext_label_read(const struct layer *layer, struct cleartext_label *label_r);
void cleartext_label_free(struct cleartext_label *label);

/* These replace `decryption->cleartext`: with a body, or with an attachment as side_file.h makes
 * it. */
void cleartext_make_body(struct decryption *decryption, const struct cleartext_label *label);
void cleartext_make_file(struct decryption *decryption, const struct cleartext_label *label,
			 bool inert);

#endif
