/*
 * Ciphertext that is not the message's own envelope: files, and what is quoted, forwarded or nested
 * (RFC 9787 6.2.2). Its cleartext becomes an attachment.
 */
#ifndef CRYPTO_VIEW_ERRANT_H
#define CRYPTO_VIEW_ERRANT_H

#include "crypto/scheme/ciphertext.h"
#include "crypto/view/envelope.h"
#include "crypto/view/frame.h"

struct errant_layer {
	enum layer_kind kind;
	enum view_reason reason;
	/* A whole MIME part that offers the cleartext. Empty with a reason. */
	struct buf attachment;
};

/* All zeroes is an empty list. */
struct errant_layers {
	ARRAY(struct errant_layer) all;
	/* For the caller to set: no decrypted body is in the view, so signed armor may be shown. */
	bool shows_literals;
	/* For the caller to set: every file is inert. */
	bool inert_files;
	size_t tried_layers;
	size_t tried_files;
	size_t decrypted_count;
	size_t message_count;
	size_t cleartext_size;
};

/* Adds the ciphertext in the tree under `root`. False is a passing failure. */
bool errant_layers_open(struct errant_layers *layers, struct opener *opener,
			const struct mime_part *root, struct error *error_r);

/* The same for what is `found` but for `own`, which may be NULL. Marks those that it opens. */
bool errant_layers_open_found(struct errant_layers *layers, struct opener *opener,
			      struct ciphertexts *found, const struct ciphertext *own,
			      struct error *error_r);

bool errant_layers_have_attachment(const struct errant_layers *layers);

/* Moves the attachments to `frame`. */
void errant_layers_fill_frame(struct errant_layers *layers, struct frame *frame);

void errant_layers_free(struct errant_layers *layers);

#endif
