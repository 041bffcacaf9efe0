/* What self-signatures establish (RFC 9580 5.2.3.10), and what a key and its signature are worth.
 */
#include "crypto/engine/openpgp/validity.h"

#include "crypto/engine/limits.h"
#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/wire.h"

#include <time.h>

/* RFC 9580 5.2.3.23: a class, which must have this bit, an algorithm and a fingerprint. */
#define REVOKER_CLASS_BIT 0x80

enum effect {
	EFFECT_NONE,
	EFFECT_BINDS,
	/* Cancels the bindings up to its own time. */
	EFFECT_UNBINDS,
	/* Holds whatever its time and reason: RFC 9787 6.4 fails any revoked certificate. */
	EFFECT_REVOKES,
};

static enum effect effect_of(enum signature_type type, const struct component *component)
{
	bool primary = key_packet_is_primary(component->packet.type);
	bool subkey = component_is_key(component) && !primary;

	if (type >= SIGNATURE_GENERIC_CERTIFICATION && type <= SIGNATURE_POSITIVE_CERTIFICATION)
		return component_is_key(component) ? EFFECT_NONE : EFFECT_BINDS;
	switch (type) {
	case SIGNATURE_DIRECT_KEY:
		return primary ? EFFECT_BINDS : EFFECT_NONE;
	case SIGNATURE_SUBKEY_BINDING:
		return subkey ? EFFECT_BINDS : EFFECT_NONE;
	case SIGNATURE_KEY_REVOCATION:
		return primary ? EFFECT_REVOKES : EFFECT_NONE;
	case SIGNATURE_SUBKEY_REVOCATION:
		return subkey ? EFFECT_REVOKES : EFFECT_NONE;
	case SIGNATURE_CERTIFICATION_REVOCATION:
		return subkey ? EFFECT_NONE : EFFECT_UNBINDS;
	default:
		return EFFECT_NONE;
	}
}

static int64_t end_of(int64_t start, uint32_t lifetime)
{
	return lifetime == 0 ? INT64_MAX : start + lifetime;
}

static bool digest_is_weak(const struct signature_packet *signature, const struct key_packet *key)
{
	const struct hash_algorithm *hash = algorithm_hash(signature->hash);

	return hash == NULL || hash->weak ||
	       (unsigned)EVP_MD_get_size(hash->digest()) * 8 < key_packet_digest_bits(key);
}

/* Many version 4 keys in use were bound with SHA-1. As in GnuPG, only MD5 is too weak for that. */
static bool digest_may_bind(const struct signature_packet *signature, const struct key_packet *key)
{
	return key->version == 4 ? signature->hash != HASH_MD5 : !digest_is_weak(signature, key);
}

static bool is_signed_by(const struct pgp_certificate *certificate,
			 const struct component *component,
			 const struct signature_packet *signature, const struct key_packet *signer)
{
	struct buf data = {0};

	certificate_write_signed_data(&certificate->structure, component, signature->version,
				      &data);

	bool ok = signature_packet_may_be_by(signature, signer) &&
		  signature_packet_fits(signature, signer, buf_slice(&data));

	buf_free(&data);
	return ok;
}

/* What the primary key has said of one component. */
struct standing {
	bool revoked;
	/* The latest self-signature, unless that was cancelled. */
	bool bound;
	struct signature_packet binding;
	struct slice binding_body;
};

static struct standing read_standing(const struct pgp_certificate *certificate,
				     const struct component *component)
{
	const struct key_packet *primary = pgp_certificate_primary(certificate)->packet;
	struct standing standing = {.binding.created = -1};
	int64_t unbound = -1;

	for (size_t i = 0; i < component->signatures.count; i++) {
		struct signature_packet signature;

		signature_packet_parse(component->signatures.items[i], &signature);

		enum effect effect = effect_of(signature.type, component);

		if (effect == EFFECT_BINDS &&
		    (signature.created < MAX_OF(standing.binding.created, primary->created) ||
		     !digest_may_bind(&signature, primary)))
			continue;
		if (effect == EFFECT_NONE ||
		    !is_signed_by(certificate, component, &signature, primary))
			continue;
		if (effect == EFFECT_REVOKES) {
			standing.revoked = true;
		} else if (effect == EFFECT_UNBINDS) {
			unbound = MAX_OF(unbound, signature.created);
		} else {
			standing.binding = signature;
			standing.binding_body = component->signatures.items[i];
		}
	}
	if (standing.binding.created <= unbound)
		return (struct standing){.revoked = standing.revoked};
	standing.bound = true;
	return standing;
}

static bool is_weak(const struct key_packet *key)
{
	unsigned bits = key_packet_modulus_bits(key);

	return bits != 0 && bits < ENGINE_MIN_MODULUS_BITS;
}

/* A key on an unknown curve is good for nothing. ElGamal is librnp's, and for version 4 alone. */
static bool is_supported(const struct key_packet *key)
{
	EVP_PKEY *pkey = key_packet_public(key);
	bool supported = pkey != NULL || (key->algorithm == KEY_ELGAMAL && key->version == 4);

	EVP_PKEY_free(pkey);
	return supported;
}

/* Version 4 keys from before there were flags may do whatever their algorithm can. */
static unsigned usage_of(const struct key_packet *key, const struct signature_packet *binding)
{
	unsigned flags = binding->has_key_flags || key->version == 6 ? binding->key_flags : ~0U;

	return is_supported(key) ? flags & key_packet_abilities(key) : 0;
}

static void apply_standing(struct pgp_key *key, const struct standing *standing)
{
	key->bound = standing->bound;
	key->binding = standing->binding_body;
	key->usage = usage_of(key->packet, &standing->binding);
	key->expires = MIN_OF(end_of(key->created, standing->binding.key_lifetime),
			      end_of(standing->binding.created, standing->binding.lifetime));
	key->revoked = standing->revoked;
	key->weak = is_weak(key->packet);
}

/* RFC 9580 5.2.1.8: without it, anyone could claim another's signing key as their subkey. */
static bool has_back_signature(const struct pgp_certificate *certificate,
			       const struct pgp_key *subkey, const struct signature_packet *binding)
{
	struct signature_packet back;

	return signature_packet_parse(binding->embedded, &back) &&
	       back.type == SIGNATURE_PRIMARY_KEY_BINDING &&
	       digest_may_bind(&back, subkey->packet) &&
	       is_signed_by(certificate, subkey->component, &back, subkey->packet);
}

/* It need not be hashed, so anyone can make a copy of the binding that lacks it. */
static bool any_copy_is_signed_back(const struct pgp_certificate *certificate,
				    const struct pgp_key *subkey,
				    const struct signature_packet *binding)
{
	for (size_t i = 0; i < subkey->component->signatures.count; i++) {
		struct signature_packet copy;

		signature_packet_parse(subkey->component->signatures.items[i], &copy);
		if (slice_equal(copy.hashed, binding->hashed) &&
		    has_back_signature(certificate, subkey, &copy))
			return true;
	}
	return false;
}

static void establish_subkey(const struct pgp_certificate *certificate, struct pgp_key *subkey)
{
	struct standing standing = read_standing(certificate, subkey->component);

	apply_standing(subkey, &standing);
	if (subkey->packet->version != pgp_certificate_primary(certificate)->packet->version)
		subkey->bound = false;
	if ((subkey->usage & KEY_USAGE_SIGN) != 0 &&
	    !any_copy_is_signed_back(certificate, subkey, &standing.binding))
		subkey->usage &= ~(unsigned)KEY_USAGE_SIGN;
}

static void establish_user_id(struct pgp_certificate *certificate,
			      const struct component *component)
{
	struct standing standing = read_standing(certificate, component);

	if (standing.bound)
		*ARRAY_PUSH(&certificate->user_ids) = (struct pgp_user_id){
			.text = component->packet.body,
			.binding = standing.binding_body,
			.expires = end_of(standing.binding.created, standing.binding.lifetime),
		};
}

/*
 * A version 4 key states its properties with its User IDs. As in GnuPG, each property comes from
 * the Direct Key signature if that has it, and otherwise from the latest User ID that has.
 */
static void take_from_user_ids(const struct pgp_certificate *certificate, struct standing *standing)
{
	struct signature_packet *merged = &standing->binding;
	int64_t flags_time = merged->has_key_flags ? INT64_MAX : -1;
	int64_t lifetime_time = merged->key_lifetime != 0 ? INT64_MAX : -1;

	for (size_t i = 0; i < certificate->user_ids.count; i++) {
		const struct pgp_user_id *user_id = &certificate->user_ids.items[i];
		struct signature_packet binding;

		signature_packet_parse(user_id->binding, &binding);
		if (binding.has_key_flags && binding.created > flags_time) {
			flags_time = binding.created;
			merged->has_key_flags = true;
			merged->key_flags = binding.key_flags;
		}
		if (binding.key_lifetime != 0 && binding.created > lifetime_time) {
			lifetime_time = binding.created;
			merged->key_lifetime = binding.key_lifetime;
		}
		/* It is bound for as long as any of them holds. */
		if (!standing->bound ||
		    user_id->expires > end_of(merged->created, merged->lifetime)) {
			standing->bound = true;
			merged->created = binding.created;
			merged->lifetime = binding.lifetime;
		}
	}
}

static bool seems_to_have_revoked(const struct pgp_certificate *certificate, uint64_t key_id)
{
	for (size_t i = 0; i < certificate->keys.count; i++) {
		const struct component *component = certificate->keys.items[i].component;
		struct signature_packet signature;

		for (size_t j = 0; j < component->signatures.count; j++) {
			signature_packet_parse(component->signatures.items[j], &signature);
			if (signature.issuer_key_id == key_id &&
			    effect_of(signature.type, component) == EFFECT_REVOKES)
				return true;
		}
	}
	return false;
}

static bool is_among_revokers(const struct pgp_certificate *certificate, struct slice fingerprint)
{
	for (size_t i = 0; i < certificate->revokers.count; i++) {
		if (slice_equal(certificate->revokers.items[i], fingerprint))
			return true;
	}
	return false;
}

/* Any Direct Key signature names revokers for good: a thief of the key cannot dismiss them. */
static void find_revokers(struct pgp_certificate *certificate)
{
	const struct pgp_key *primary = pgp_certificate_primary(certificate);
	size_t count = 0;

	for (size_t i = 0; i < primary->component->signatures.count; i++) {
		struct signature_packet signature;
		struct slice value;

		signature_packet_parse(primary->component->signatures.items[i], &signature);
		if (signature.type != SIGNATURE_DIRECT_KEY ||
		    !is_signed_by(certificate, primary->component, &signature, primary->packet))
			continue;
		for (struct slice rest = signature.subpackets;
		     signature_packet_next_subpacket(&rest, SUBPACKET_REVOCATION_KEY, &value);) {
			struct slice fingerprint = slice_skip(value, 2);
			uint64_t key_id = wire_key_id(fingerprint);

			if (key_id != 0 && (wire_octets(value)[0] & REVOKER_CLASS_BIT) != 0 &&
			    !is_among_revokers(certificate, fingerprint) &&
			    ++count <= ENGINE_MAX_REVOKERS &&
			    seems_to_have_revoked(certificate, key_id))
				*ARRAY_PUSH(&certificate->revokers) = fingerprint;
		}
	}
}

void pgp_certificate_establish(struct pgp_certificate *certificate)
{
	struct pgp_key *primary = &certificate->keys.items[0];
	struct standing standing = read_standing(certificate, primary->component);

	for (size_t i = 0; i < certificate->structure.components.count; i++) {
		const struct component *component = &certificate->structure.components.items[i];

		if (component->packet.type == PACKET_USER_ID)
			establish_user_id(certificate, component);
	}
	if (primary->packet->version == 4)
		take_from_user_ids(certificate, &standing);
	apply_standing(primary, &standing);
	for (size_t i = 1; i < certificate->keys.count; i++)
		establish_subkey(certificate, &certificate->keys.items[i]);
	find_revokers(certificate);
}

static bool is_revoked_by(const struct pgp_certificate *certificate, const struct pgp_key *key,
			  const struct key_packet *revoker)
{
	for (size_t i = 0; i < key->component->signatures.count; i++) {
		struct signature_packet signature;

		signature_packet_parse(key->component->signatures.items[i], &signature);
		if (effect_of(signature.type, key->component) == EFFECT_REVOKES &&
		    is_signed_by(certificate, key->component, &signature, revoker))
			return true;
	}
	return false;
}

/* What has become of the revoker's own key does not matter: the fingerprint alone was named. */
void pgp_certificate_heed_revoker(struct pgp_certificate *certificate,
				  const struct pgp_certificate *revoker)
{
	for (size_t i = 0; i < revoker->keys.count; i++) {
		const struct key_packet *signer = revoker->keys.items[i].packet;

		if (!is_among_revokers(certificate, key_packet_fingerprint(signer)))
			continue;
		for (size_t j = 0; j < certificate->keys.count; j++) {
			struct pgp_key *key = &certificate->keys.items[j];

			key->revoked = key->revoked || is_revoked_by(certificate, key, signer);
		}
	}
}

/* A key that has expired since still counts for what it did in time. */
enum signature_outcome pgp_key_judge(const struct pgp_certificate *certificate,
				     const struct pgp_key *key, enum key_usage usage, int64_t time)
{
	const struct pgp_key *primary = pgp_certificate_primary(certificate);

	if (primary->revoked || key->revoked)
		return SIGNATURE_KEY_REVOKED;
	if (primary->weak || key->weak)
		return SIGNATURE_WEAK_KEY;
	if (!primary->bound || !key->bound || (key->usage & usage) == 0)
		return SIGNATURE_KEY_UNFIT;
	if (time < MAX_OF(primary->created, key->created) ||
	    time >= MIN_OF(primary->expires, key->expires))
		return SIGNATURE_KEY_EXPIRED;
	return SIGNATURE_VALID;
}

bool pgp_key_is_usable(const struct pgp_certificate *certificate, const struct pgp_key *key,
		       enum key_usage usage)
{
	return !certificate->disabled &&
	       pgp_key_judge(certificate, key, usage, time(NULL)) == SIGNATURE_VALID;
}

enum signature_outcome pgp_signature_judge(const struct pgp_certificate *certificate,
					   const struct pgp_key *key, const struct pgp_claim *claim,
					   struct address_names *addresses)
{
	const struct signature_packet *signature = &claim->packet;
	enum signature_outcome outcome =
		pgp_key_judge(certificate, key, KEY_USAGE_SIGN, signature->created);
	int64_t now = time(NULL);

	if (digest_is_weak(signature, key->packet))
		return SIGNATURE_WEAK_DIGEST;
	if (outcome != SIGNATURE_VALID)
		return outcome;
	if (!claim->intact)
		return SIGNATURE_MISMATCH;
	if (signature->created > now + ENGINE_CLOCK_SKEW ||
	    end_of(signature->created, signature->lifetime) <= now)
		return SIGNATURE_BAD_TIME;
	if (claim->misdirected)
		return SIGNATURE_WRONG_RECIPIENT;
	pgp_certificate_addresses(certificate, signature->created, addresses);
	return addresses->list.count > 0 ? SIGNATURE_VALID : SIGNATURE_NOT_ACCEPTED;
}
