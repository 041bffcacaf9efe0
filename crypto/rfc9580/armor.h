/* OpenPGP ASCII armor (RFC 9580 6). */
#ifndef CRYPTO_RFC9580_ARMOR_H
#define CRYPTO_RFC9580_ARMOR_H

#include <stdbool.h>

#include "util/buf.h"
#include "util/slice.h"

/* Slices of the text that was searched. */
struct armor {
	/* What follows "BEGIN PGP ": MESSAGE, SIGNATURE, PUBLIC KEY BLOCK and so on. */
	struct slice label;
	/* The value of the Charset armor header, or empty. */
	struct slice charset;
	/* The base64 lines, without the checksum. */
	struct slice base64;
	/* From the header line through the tail line and its line end. */
	struct slice raw;
};

/*
 * Finds the next complete block and moves `rest` past it. Any line ends, text around blocks
 * and a missing blank line are tolerated. False if there is none.
 */
bool armor_next(struct slice *rest, struct armor *armor_r);

/* Appends the block's packets. The checksum is ignored (RFC 9580 6.1). */
void armor_decode(const struct armor *armor, struct buf *out);

/*
 * The packets of `data`: itself if it is binary, otherwise all its blocks, decoded one after
 * another into `scratch`. Empty if it is neither.
 */
struct slice armor_unwrap(struct slice data, struct buf *scratch);

/*
 * Appends a block with CRLF line ends. GnuPG 2.2 needs the `checksum` to find the end of some
 * blocks; version 6 data must not have one (RFC 9580 6.1).
 */
void armor_write(struct buf *out, const char *label, struct slice packets, bool checksum);

#endif
