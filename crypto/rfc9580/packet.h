/* OpenPGP packet framing (RFC 9580 4), for packets of every version. */
#ifndef CRYPTO_RFC9580_PACKET_H
#define CRYPTO_RFC9580_PACKET_H

#include <stdbool.h>

#include "util/buf.h"
#include "util/slice.h"

enum packet_type {
	PACKET_PKESK = 1,
	PACKET_SIGNATURE = 2,
	PACKET_SKESK = 3,
	PACKET_ONE_PASS_SIGNATURE = 4,
	PACKET_SECRET_KEY = 5,
	PACKET_PUBLIC_KEY = 6,
	PACKET_SECRET_SUBKEY = 7,
	PACKET_COMPRESSED = 8,
	PACKET_SED = 9,
	PACKET_MARKER = 10,
	PACKET_LITERAL = 11,
	PACKET_TRUST = 12,
	PACKET_USER_ID = 13,
	PACKET_PUBLIC_SUBKEY = 14,
	PACKET_USER_ATTRIBUTE = 17,
	PACKET_SEIPD = 18,
	PACKET_LIBREPGP_AEAD = 20,
	PACKET_PADDING = 21,
	PACKET_FIRST_NON_CRITICAL = 40,
	PACKET_LAST = 63,
};

/* Both slices point into the bytes that were read. */
struct packet {
	enum packet_type type;
	bool partial;
	/* The whole packet, with its header. */
	struct slice raw;
	/* The body; only its first piece if `partial`, which only data packets can be. */
	struct slice body;
};

/*
 * Takes the first packet off `rest`, passing over those that a reader must ignore: Marker,
 * Padding, Trust and the non-critical types. False at the end, when `rest` is empty, and on
 * broken framing, when it is not.
 */
bool packet_next(struct slice *rest, struct packet *packet_r);

/* Appends the whole body to `out`. */
void packet_append_body(struct buf *out, const struct packet *packet);

/* Replaces the content of `packets`, which `packet` was read from, with the packet's body. */
void packet_keep_body(struct buf *packets, const struct packet *packet);

/* The body's first octet, which is the version in packets that have one; 0 if it is empty. */
unsigned packet_version(const struct packet *packet);

/* Appends a packet in the OpenPGP format. `body` is under 4 GiB. */
void packet_write(struct buf *out, enum packet_type type, struct slice body);
/* The same, for a body of `size` bytes that the caller appends. */
void packet_write_header(struct buf *out, enum packet_type type, size_t size);

/*
 * Takes one transferable key of any version off `rest` (RFC 9580 10.1): the first packet and
 * all up to the next primary key. Ends as packet_next() does.
 */
bool packet_next_key(struct slice *rest, struct slice *key_r);

#endif
