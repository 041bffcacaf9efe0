/* A transferable key as a structure. No signature in it has been checked. */
#ifndef CRYPTO_RFC9580_CERTIFICATE_H
#define CRYPTO_RFC9580_CERTIFICATE_H

#include "crypto/rfc9580/key_packet.h"
#include "util/alloc.h"

typedef ARRAY(struct slice) signature_list;

/* A key, subkey, User ID or User Attribute. */
struct component {
	struct packet packet;
	/* Of a key or subkey; otherwise zeroes. */
	struct key_packet key;
	/* The bodies of what claim to be its self-signatures, and of anyone's revocations of it. */
	signature_list signatures;
	/* Other people's certifications, which are only passed on. Those over the limit are lost.
	 */
	signature_list certifications;
};

/* All zeroes is an empty one. It points into the packets that were added. */
struct certificate {
	/* The primary key comes first. */
	ARRAY(struct component) components;
	size_t packet_count;
	size_t certification_count;
};

/*
 * Adds a transferable key, less what is here already: so an older copy loses no revocation, subkey
 * or secret. One that is not empty takes another copy of its key, or bare signatures. False if
 * `packets` is malformed, too large or another key; some of it may then have been added.
 */
bool certificate_add(struct certificate *certificate, struct slice packets);

/* Appends what a signature on this component is made over. */
void certificate_write_signed_data(const struct certificate *certificate,
				   const struct component *component, unsigned signature_version,
				   struct buf *out);

/* Appends the packets, in the order of RFC 9580 10.1.1. */
void certificate_write(const struct certificate *certificate, bool with_secrets, struct buf *out);

/* Appends no more than it takes to use `key`: no other subkey, and no one else's certification. */
void certificate_write_for_key(const struct certificate *certificate, const struct component *key,
			       struct buf *out);

void certificate_free(struct certificate *certificate);

static inline struct component *certificate_primary(const struct certificate *certificate)
{
	return &certificate->components.items[0];
}

static inline bool component_is_key(const struct component *component)
{
	return component->key.version != 0;
}

#endif
