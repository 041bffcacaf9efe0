/* Finds every ciphertext in a tree of parts, however it was packed. It needs no keys. */
#ifndef CRYPTO_SCHEME_CIPHERTEXT_H
#define CRYPTO_SCHEME_CIPHERTEXT_H

#include "crypto/scheme/armored_text.h"
#include "crypto/scheme/layer.h"

/* In one tree. Later ones are taken for clear text and clear attachments. */
#define CIPHERTEXT_MAX_COUNT 128

/* Also what is not encrypted, but as unreadable: signed-data, and armor that is only signed. */
struct ciphertext {
	/* Its `content` is never NULL. */
	struct layer layer;
	bool encrypted;
	/* Another message's: it is in quoted lines, or in an attached message. */
	bool foreign;
	/* For the caller to set. */
	bool opened;
	/* What `layer` points to. */
	struct buf packets;
	struct buf charset;
};

/* All zeroes is an empty list. */
struct ciphertexts {
	/* In the order of the message. Armor that is repeated, as in an HTML twin, comes once. */
	ARRAY(struct ciphertext) all;
	bool overflowed;
	/* Armor begins somewhere, but has no end, or is inside markup or a file of other content.
	 */
	bool has_stray_armor;
};

void ciphertexts_find(const struct mime_part *root, struct ciphertexts *found_r);
void ciphertexts_free(struct ciphertexts *found);

/* Whether the part is text that a client shows, in which armor is looked for. */
bool ciphertext_may_be_in_text(const struct mime_part *part);

/* Whether `block` is that ciphertext, or a copy of it. */
bool ciphertext_is_block(const struct ciphertext *ciphertext, const struct armored_block *block);

/* These two are safe in the loop. */
/* Whether programs give this name to a file that is the message's body, as "message.asc". */
bool ciphertext_is_body_name(struct slice name);
/* `name` less a final ".pgp", ".gpg" or ".asc". */
struct slice ciphertext_inner_name(struct slice name);

#endif
