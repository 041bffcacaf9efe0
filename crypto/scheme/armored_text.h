/*
 * Armored messages in the text of mail, as editors and servers leave them: quoted, indented,
 * rewrapped, in HTML, or with links spelled out. Reading takes time in proportion to the text.
 */
#ifndef CRYPTO_SCHEME_ARMORED_TEXT_H
#define CRYPTO_SCHEME_ARMORED_TEXT_H

#include "mime/part.h"

/* Slices of the text that was searched. */
struct armored_block {
	/* From the first dash to the last. */
	struct slice raw;
	/* The value of the Charset armor header, or empty. */
	struct slice charset;
	/* From the first base64 digit to the tail line. Empty if nothing reads as packets. */
	struct slice data;
	/* False for `gpg --armor --sign`, which has the same label. */
	bool encrypted;
	/* Its line starts with '>', or it follows the head of a quoted or forwarded message. */
	bool quoted;
};

/* Set `rest` to the text, and all else to zeroes. */
struct armored_reader {
	struct slice rest;
	bool in_history;
};

/* Whether `text`, which may be HTML, has the first line of such a block. Safe in the loop. */
bool armored_text_may_begin(struct slice text);

/* Appends the text of a text/plain or text/html part as armored_text_next() wants it, in UTF-8. */
void armored_text_of(struct buf *out, const struct mime_part *part);

/* Finds the next whole block, and moves the reader past it. */
bool armored_text_next(struct armored_reader *reader, struct armored_block *block_r);

/* Appends the block's packets. */
void armored_text_decode(const struct armored_block *block, struct buf *out);

/* Whether the start of a file is that of an encrypted message, armored or binary. */
bool armored_text_starts_encrypted(struct slice start, bool may_be_binary);

#endif
