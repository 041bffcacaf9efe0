/* A transferable key as a structure, and what its self-signatures say. Private to this folder. */
#ifndef CRYPTO_RFC9580_CERTIFICATE_H
#define CRYPTO_RFC9580_CERTIFICATE_H

#include "crypto/rfc9580/key_packet.h"
#include "util/alloc.h"

/* A key, subkey, User ID or User Attribute. */
struct component {
	struct packet packet;
	/* Of a key or subkey; otherwise zeroes. */
	struct key_packet key;
	/* The bodies of its version 6 self-signatures. */
	ARRAY(struct slice) signatures;

	/* Set by certificate_validate(), from the latest valid self-signature. */
	bool bound;
	bool revoked;
	bool may_sign;
	/* When the key, and when that self-signature, expires; 0 for never. */
	int64_t key_expires;
	int64_t binding_expires;
};

/* All zeroes is an empty one. It points into the packets that were added. */
struct certificate {
	/* The primary key comes first. */
	ARRAY(struct component) components;
	size_t packet_count;
	bool validated;
	/* Set by certificate_user_ids(). */
	ARRAY(struct slice) user_ids;
};

/*
 * Adds a transferable key, less what is here already and other people's certifications. One that
 * is not empty takes another copy of its key, or bare signatures. False if `packets` is malformed,
 * too large or another key; some of it may then have been added.
 */
bool certificate_add(struct certificate *certificate, struct slice packets);

/* Checks the self-signatures, once. Nothing in a version 4 key is ever bound. */
void certificate_validate(struct certificate *certificate);

/* Fills `user_ids` of a validated certificate with those that were bound at `time`. */
void certificate_user_ids(struct certificate *certificate, int64_t time);

/* Appends the packets, in the order of RFC 9580 10.1.1. */
void certificate_write(const struct certificate *certificate, struct buf *out);

void certificate_free(struct certificate *certificate);

static inline struct component *certificate_primary(const struct certificate *certificate)
{
	return &certificate->components.items[0];
}

/* Whether an expiry, which is 0 for never, had come at `time`. */
static inline bool certificate_has_passed(int64_t expires, int64_t time)
{
	return expires != 0 && expires <= time;
}

#endif
