/* What is known of one correspondent's certificates, and Autocrypt's rules for updating it. */
#ifndef CRYPTO_PEERS_PEER_H
#define CRYPTO_PEERS_PEER_H

#include <stdbool.h>
#include <stdint.h>

#include "util/buf.h"
#include "util/slice.h"

/* The OpenPGP sources come first, most trusted first. The numbers are stored. */
enum peer_source {
	PEER_WKD,
	PEER_AUTOCRYPT,
	PEER_GOSSIP,
	PEER_SMIME,
	PEER_SOURCES,
};

struct peer_certificate {
	/* A binary OpenPGP certificate, or for S/MIME what the view gave. Empty if none. */
	struct slice data;
	/* The effective date of the message that brought it, or of the latest look-up. */
	int64_t time;
};

/* Its slices point into the bytes that it was unpacked or updated from. */
struct peer {
	/* As mime_addr_spec_normalize() writes it. */
	struct slice address;
	struct peer_certificate certificates[PEER_SOURCES];
	/* The effective date of the latest message from this address. */
	int64_t last_seen;
	bool prefers_encryption;
	/* When another key was last seen to take the place of the one in use; else 0. */
	int64_t changed;
};

struct peer_sighting {
	struct slice address;
	enum peer_source source;
	/* From PEER_AUTOCRYPT, empty data means a message without an Autocrypt field; from
	 * PEER_WKD, a vain look-up. */
	struct peer_certificate certificate;
	bool prefers_encryption;
};

/* Applies a sighting of the same address. Returns whether anything changed. */
bool peer_update(struct peer *peer, const struct peer_sighting *sighting);

/* Adds what another account of the same person knows of the address. */
void peer_merge(struct peer *peer, const struct peer *other);

/* Whether an update has put another key in the place of one that mail would have gone to. */
bool peer_key_differs(const struct peer *before, const struct peer *after);
/* Of two OpenPGP certificates. New subkeys and signatures make no new key. */
bool peer_primary_key_differs(struct slice before, struct slice after);

bool peer_has_certificate(const struct peer *peer);

/* The source of the OpenPGP certificate to encrypt to; PEER_SOURCES if there is none. */
enum peer_source peer_openpgp_source(const struct peer *peer);

/* The OpenPGP certificate to encrypt to, or empty. It has been validated by nobody. */
struct slice peer_openpgp_certificate(const struct peer *peer);

/* Whether the peer's mail has long ceased to carry the Autocrypt field that is recorded. */
bool peer_autocrypt_is_stale(const struct peer *peer);

/* "wkd", "autocrypt", "gossip" or "smime". */
const char *peer_source_name(enum peer_source source);

/* Unpacking checks every length, and fails on anything that packing does not write. */
void peer_pack(struct buf *out, const struct peer *peer);
bool peer_unpack(struct slice packed, struct peer *peer_r);
void peer_sighting_pack(struct buf *out, const struct peer_sighting *sighting);
bool peer_sighting_unpack(struct slice *rest, struct peer_sighting *sighting_r);

#endif
