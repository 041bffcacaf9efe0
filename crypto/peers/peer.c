/* The state of a peer: Autocrypt Level 1's update rules, and its packed form. */
#include "crypto/peers/peer.h"

#include "crypto/engine/smime/ber.h"
#include "crypto/peers/limits.h"
#include "crypto/rfc9580/packet.h"
#include "util/alloc.h"
#include "util/pack.h"

#define PACKED_VERSION 1
/* Autocrypt Level 1, "Preliminary Recommendation". */
#define STALE_AFTER (35 * 24 * 60 * 60)

/* Level 1, "Updating Autocrypt Peer State" and "... from Key Gossip". S/MIME follows gossip. */
bool peer_update(struct peer *peer, const struct peer_sighting *sighting)
{
	struct peer_certificate *known = &peer->certificates[sighting->source];
	const struct peer_certificate *seen = &sighting->certificate;
	bool autocrypt = sighting->source == PEER_AUTOCRYPT;
	bool changed = false;

	if (seen->time < known->time && (known->data.len > 0 || seen->data.len == 0))
		return false;
	if (sighting->source == PEER_WKD && seen->data.len == 0) {
		changed = seen->time != known->time;
		known->time = seen->time;
	}
	if (autocrypt && seen->time > peer->last_seen) {
		peer->last_seen = seen->time;
		changed = true;
	}
	if (seen->data.len == 0)
		return changed;
	if (autocrypt) {
		changed |= peer->prefers_encryption != sighting->prefers_encryption;
		peer->prefers_encryption = sighting->prefers_encryption;
	}
	changed |= seen->time != known->time || !slice_equal(seen->data, known->data);
	*known = *seen;
	return changed;
}

void peer_merge(struct peer *peer, const struct peer *other)
{
	for (enum peer_source source = 0; source < PEER_SOURCES; source++)
		peer_update(peer, &(struct peer_sighting){other->address, source,
							  other->certificates[source],
							  other->prefers_encryption});
	if (peer->address.len == 0)
		peer->address = other->address;
	peer->last_seen = MAX_OF(peer->last_seen, other->last_seen);
	peer->changed = MAX_OF(peer->changed, other->changed);
}

enum peer_source peer_openpgp_source(const struct peer *peer)
{
	for (enum peer_source source = 0; source < PEER_SMIME; source++) {
		if (peer->certificates[source].data.len > 0)
			return source;
	}
	return PEER_SOURCES;
}

struct slice peer_openpgp_certificate(const struct peer *peer)
{
	enum peer_source source = peer_openpgp_source(peer);

	return source == PEER_SOURCES ? SLICE("") : peer->certificates[source].data;
}

bool peer_autocrypt_is_stale(const struct peer *peer)
{
	return peer->certificates[PEER_AUTOCRYPT].data.len > 0 &&
	       peer->last_seen - peer->certificates[PEER_AUTOCRYPT].time > STALE_AFTER;
}

bool peer_has_certificate(const struct peer *peer)
{
	return peer_openpgp_source(peer) != PEER_SOURCES ||
	       peer->certificates[PEER_SMIME].data.len > 0;
}

bool peer_primary_key_differs(struct slice before, struct slice after)
{
	struct packet was, is;

	return packet_next(&before, &was) && packet_next(&after, &is) &&
	       !slice_equal(was.body, is.body);
}

/* A signer may send more of the chain, or other capabilities, and still have the same certificates.
 */
static bool lacks_a_certificate(struct slice list, struct slice wanted)
{
	struct ber certificate;

	while (ber_take(&wanted, BER_SEQUENCE, &certificate)) {
		if (slice_find(list, certificate.raw) == SLICE_NONE)
			return true;
	}
	return false;
}

bool peer_key_differs(const struct peer *before, const struct peer *after)
{
	struct slice was = before->certificates[PEER_SMIME].data;
	struct slice is = after->certificates[PEER_SMIME].data;

	return peer_primary_key_differs(peer_openpgp_certificate(before),
					peer_openpgp_certificate(after)) ||
	       (lacks_a_certificate(is, was) && lacks_a_certificate(was, is));
}

const char *peer_source_name(enum peer_source source)
{
	static const char *const names[PEER_SOURCES] = {"wkd", "autocrypt", "gossip", "smime"};

	return names[source];
}

static int64_t unpack_time(struct unpack *in)
{
	uint64_t time = unpack_u64(in);

	in->failed |= time > INT64_MAX;
	return in->failed ? 0 : (int64_t)time;
}

static struct slice unpack_address(struct unpack *in)
{
	struct slice address = unpack_bytes(in);

	in->failed |= address.len == 0 || address.len > PEERS_MAX_ADDRESS_SIZE;
	return address;
}

static void pack_certificate(struct buf *out, const struct peer_certificate *certificate)
{
	pack_u64(out, (uint64_t)certificate->time);
	pack_bytes(out, certificate->data);
}

static void unpack_certificate(struct unpack *in, struct peer_certificate *certificate_r)
{
	certificate_r->time = unpack_time(in);
	certificate_r->data = unpack_bytes(in);
	in->failed |= certificate_r->data.len > PEERS_MAX_CERTIFICATE_SIZE;
}

void peer_pack(struct buf *out, const struct peer *peer)
{
	pack_u8(out, PACKED_VERSION);
	pack_bytes(out, peer->address);
	pack_u64(out, (uint64_t)peer->last_seen);
	pack_u8(out, peer->prefers_encryption);
	for (size_t i = 0; i < PEER_SOURCES; i++)
		pack_certificate(out, &peer->certificates[i]);
	if (peer->changed != 0)
		pack_u64(out, (uint64_t)peer->changed);
}

bool peer_unpack(struct slice packed, struct peer *peer_r)
{
	struct unpack in = unpack_start(packed);

	if (unpack_u8(&in) != PACKED_VERSION)
		return false;
	peer_r->address = unpack_address(&in);
	peer_r->last_seen = unpack_time(&in);
	peer_r->prefers_encryption = unpack_u8(&in) != 0;
	for (size_t i = 0; i < PEER_SOURCES; i++)
		unpack_certificate(&in, &peer_r->certificates[i]);
	peer_r->changed = unpack_more(&in) ? unpack_time(&in) : 0;
	return unpack_done(&in);
}

void peer_sighting_pack(struct buf *out, const struct peer_sighting *sighting)
{
	pack_bytes(out, sighting->address);
	pack_u8(out, sighting->source);
	pack_u8(out, sighting->prefers_encryption);
	pack_certificate(out, &sighting->certificate);
}

bool peer_sighting_unpack(struct slice *rest, struct peer_sighting *sighting_r)
{
	struct unpack in = unpack_start(*rest);

	sighting_r->address = unpack_address(&in);
	sighting_r->source = unpack_u8(&in);
	sighting_r->prefers_encryption = unpack_u8(&in) != 0;
	unpack_certificate(&in, &sighting_r->certificate);
	if (in.failed || sighting_r->source >= PEER_SOURCES)
		return false;
	*rest = in.rest;
	return true;
}
