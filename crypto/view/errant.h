/* Encryption that is not the message's own envelope: nested or forwarded (RFC 9787 6.2.2). */
#ifndef CRYPTO_VIEW_ERRANT_H
#define CRYPTO_VIEW_ERRANT_H

#include "crypto/view/envelope.h"
#include "crypto/view/frame.h"

struct errant_layer {
	enum layer_kind kind;
	enum view_reason reason;
	/* A whole MIME part that offers the cleartext as an inert attachment. Empty with a reason.
	 */
	struct buf attachment;
};

/* All zeroes is an empty list. */
struct errant_layers {
	ARRAY(struct errant_layer) encrypted;
	size_t opened_count;
	size_t attachment_count;
	size_t cleartext_size;
};

/* Adds the encrypted layers in the tree under `root`. False is a passing failure. */
bool errant_layers_open(struct errant_layers *layers, struct opener *opener,
			const struct mime_part *root, struct error *error_r);

/* Moves the attachments to `frame`. */
void errant_layers_fill_frame(struct errant_layers *layers, struct frame *frame);

void errant_layers_free(struct errant_layers *layers);

#endif
