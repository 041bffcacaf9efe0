/*
 * A message that carries its own ciphertext somewhere in its parts: inline, rewrapped by a server,
 * or between a gateway's banner and footer. This tells that ciphertext from all that is beside it.
 */
#ifndef CRYPTO_SCHEME_CARRIER_H
#define CRYPTO_SCHEME_CARRIER_H

#include "crypto/scheme/ciphertext.h"

/* A part that is neither blank nor text to be shown. */
struct carried_file {
	const struct mime_part *part;
	/* NULL if it is in the clear. */
	const struct ciphertext *ciphertext;
};

/* Points into the tree. All zeroes is a message with no ciphertext. */
struct carrier {
	struct ciphertexts found;
	/* The first ciphertext that is a body and is not another message's. If NULL, so is the
	 * rest. */
	const struct ciphertext *own;
	/* All text beside it, in UTF-8. Empty if that is blank. */
	struct buf text;
	ARRAY(struct carried_file) files;
	/* There is more beside it than encrypted files. */
	bool has_additions;
};

void carrier_read(const struct mime_part *root, struct carrier *carrier_r);

/* Whether nothing at all is beside its own ciphertext. */
bool carrier_is_alone(const struct carrier *carrier);

/* Leaves zeroes. */
void carrier_free(struct carrier *carrier);

#endif
