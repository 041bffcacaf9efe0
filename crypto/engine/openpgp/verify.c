/*
 * Finds the signers of OpenPGP signatures, for validity.c to judge. This is done in this process
 * under either engine: so both agree, and no gpg can fetch a key from the network.
 */
#include "crypto/engine/openpgp/verify.h"

#include "crypto/engine/canonical.h"
#include "crypto/engine/internal.h"
#include "crypto/engine/limits.h"
#include "crypto/engine/openpgp/directory.h"
#include "crypto/engine/openpgp/validity.h"
#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/armor.h"

static bool names_recipient(const struct signature_packet *signature, struct slice fingerprint)
{
	struct slice rest = signature->subpackets, value;
	struct buf named = {0};
	bool found = false;

	while (!found &&
	       signature_packet_next_subpacket(&rest, SUBPACKET_INTENDED_RECIPIENT, &value)) {
		buf_clear(&named);
		buf_add_hex(&named, slice_skip(value, 1));
		found = slice_equal_nocase(buf_slice(&named), fingerprint);
	}
	buf_free(&named);
	return found;
}

static bool names_one_of(const struct signature_packet *signature,
			 const struct pgp_certificates *certificates)
{
	for (size_t i = 0; i < certificates->list.count; i++) {
		if (names_recipient(signature,
				    buf_slice(&certificates->list.items[i]->fingerprint)))
			return true;
	}
	return false;
}

static bool check_recipient(struct directory *directory, struct slice recipient,
			    struct pgp_claim *claim, struct error *error_r)
{
	struct slice rest = claim->packet.subpackets, unused;
	const struct pgp_certificates *stored, *held;

	if (!signature_packet_next_subpacket(&rest, SUBPACKET_INTENDED_RECIPIENT, &unused))
		return true;
	if (recipient.len > 0) {
		claim->misdirected = !names_recipient(&claim->packet, recipient);
		return true;
	}
	if (!directory_stored_secrets(directory, &stored, error_r) ||
	    !directory_held_secrets(directory, &held, error_r))
		return false;
	claim->misdirected =
		!names_one_of(&claim->packet, stored) && !names_one_of(&claim->packet, held);
	return true;
}

/* Key IDs can collide, and anyone can attach another's subkey: every candidate is tried. */
static void try_candidates(const struct pgp_certificates *candidates, struct slice data,
			   struct pgp_claim *claim, struct signature *signature)
{
	for (size_t i = 0; i < candidates->list.count; i++) {
		const struct pgp_certificate *certificate = candidates->list.items[i];

		for (size_t j = 0; j < certificate->keys.count; j++) {
			const struct pgp_key *key = &certificate->keys.items[j];

			if (!signature_packet_may_be_by(&claim->packet, key->packet))
				continue;
			claim->intact = signature_packet_fits(&claim->packet, key->packet, data);

			enum signature_outcome outcome =
				pgp_signature_judge(certificate, key, claim, &signature->addresses);

			signature->intact = signature->intact || claim->intact;
			if (signature->outcome != SIGNATURE_VALID)
				signature->outcome = outcome;
		}
	}
}

/* The digest of a signature over a document that names its key; NULL for anything else. */
static const struct hash_algorithm *read_claim(const struct packet *packet,
					       struct pgp_claim *claim_r)
{
	const struct signature_packet *parsed = &claim_r->packet;

	*claim_r = (struct pgp_claim){0};
	if (!signature_packet_parse(packet->body, &claim_r->packet) || parsed->issuer_key_id == 0 ||
	    (parsed->type != SIGNATURE_BINARY && parsed->type != SIGNATURE_TEXT))
		return NULL;
	return algorithm_hash(parsed->hash);
}

static bool verify_packet(struct keyring *keyring, struct slice data, const struct packet *packet,
			  struct slice recipient, struct verification *verification,
			  struct error *error_r)
{
	struct signature *signature = ARRAY_PUSH(&verification->signatures);
	const struct pgp_certificates *candidates;
	struct pgp_claim claim;
	const struct hash_algorithm *hash = read_claim(packet, &claim);
	uint64_t key_id = claim.packet.issuer_key_id;
	struct buf canonical = {0};

	if (hash == NULL)
		return true;
	signature->outcome = hash->weak ? SIGNATURE_WEAK_DIGEST : SIGNATURE_UNKNOWN_KEY;
	signature->created = claim.packet.created;
	signature->digest = hash->name;
	buf_add_str(&signature->key_id, key_id_text(key_id).text);
	if (!directory_find_key(keyring->directory, key_id, &candidates, error_r) ||
	    !directory_heed_copies(keyring->directory, candidates, error_r) ||
	    !check_recipient(keyring->directory, recipient, &claim, error_r))
		return false;
	if (claim.packet.type == SIGNATURE_TEXT)
		data = canonical_entity(data, &canonical);
	try_candidates(candidates, data, &claim, signature);
	buf_free(&canonical);
	if (signature->outcome != SIGNATURE_VALID &&
	    !signature_outcome_is_improvable(signature->outcome))
		return true;
	return keyring_want(keyring, WANTED_OPENPGP_CERTIFICATE, key_id, &verification->wanted,
			    error_r);
}

static bool are_signatures_within_limit(struct slice packets)
{
	struct packet packet;
	size_t count = 0;

	while (packet_next(&packets, &packet)) {
		if (packet.type != PACKET_SIGNATURE || ++count > ENGINE_MAX_SIGNATURES)
			return false;
	}
	return packets.len == 0;
}

bool openpgp_verify_packets(struct keyring *keyring, struct slice data, struct slice packets,
			    struct slice recipient, struct verification *verification,
			    struct error *error_r)
{
	struct packet packet;

	if (!are_signatures_within_limit(packets))
		return true;
	while (packet_next(&packets, &packet)) {
		if (!verify_packet(keyring, data, &packet, recipient, verification, error_r))
			return false;
	}
	return true;
}

bool openpgp_verify_detached(struct keyring *keyring, struct slice data, struct slice signatures,
			     struct verification *verification, struct error *error_r)
{
	struct buf scratch = {0};

	directory_refresh(keyring->directory);

	bool ok = openpgp_verify_packets(keyring, data, armor_unwrap(signatures, &scratch),
					 SLICE(""), verification, error_r);

	buf_free(&scratch);
	return ok;
}
