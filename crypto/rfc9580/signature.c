/* Parses Signature packets. */
#include "crypto/rfc9580/signature.h"

#include "crypto/rfc9580/wire.h"

#define CRITICAL_BIT 0x80
/* RFC 9580 5.2.2: the type and the creation time. */
#define V3_HASHED_SIZE 5

/*
 * Subpackets that ask nothing of a reader, even when critical: Exportable, Revocable, the
 * preferences, Primary User ID, Policy URI, Signer's User ID, Reason for Revocation and Features.
 * Notations are not here, since we know none (RFC 9580 5.2.3.24).
 */
static const uint8_t advisory_subpackets[] = {4, 7, 11, 21, 22, 23, 24, 25, 26, 28, 29, 30, 34, 39};

struct subpacket {
	unsigned type;
	bool critical;
	struct unpack value;
};

/* RFC 9580 5.2.3.7 */
static bool subpacket_next(struct unpack *in, struct subpacket *subpacket_r)
{
	size_t len;

	if (!unpack_more(in))
		return false;
	len = unpack_u8(in);
	if (len == 255)
		len = unpack_u32(in);
	else if (len >= 192)
		len = ((len - 192) << 8) + unpack_u8(in) + 192;
	subpacket_r->value = unpack_start(unpack_raw(in, len));
	subpacket_r->type = unpack_u8(&subpacket_r->value);
	subpacket_r->critical = (subpacket_r->type & CRITICAL_BIT) != 0;
	subpacket_r->type &= ~(unsigned)CRITICAL_BIT;
	in->failed |= subpacket_r->value.failed;
	return !in->failed;
}

/* Reads a subpacket that needs no protection. False if it is of another type. */
static bool read_hint(struct subpacket *subpacket, struct signature_packet *signature)
{
	switch (subpacket->type) {
	case SUBPACKET_ISSUER_FINGERPRINT:
		signature->issuer = slice_skip(subpacket->value.rest, 1);
		signature->issuer_key_id = wire_key_id(signature->issuer);
		return true;
	case SUBPACKET_ISSUER_KEY_ID:
		if (signature->issuer.len == 0)
			signature->issuer_key_id = unpack_u64(&subpacket->value);
		return true;
	case SUBPACKET_EMBEDDED_SIGNATURE:
		signature->embedded = subpacket->value.rest;
		return true;
	default:
		return false;
	}
}

static bool read_hashed(struct subpacket *subpacket, struct signature_packet *signature)
{
	struct unpack *value = &subpacket->value;

	switch (subpacket->type) {
	case SUBPACKET_CREATION_TIME:
		signature->created = unpack_u32(value);
		return unpack_done(value);
	case SUBPACKET_EXPIRATION_TIME:
		signature->lifetime = unpack_u32(value);
		return unpack_done(value);
	case SUBPACKET_KEY_EXPIRATION_TIME:
		signature->key_lifetime = unpack_u32(value);
		return unpack_done(value);
	case SUBPACKET_KEY_FLAGS:
		signature->has_key_flags = true;
		signature->key_flags = unpack_u8(value);
		return true;
	case SUBPACKET_REVOCATION_KEY:
	case SUBPACKET_INTENDED_RECIPIENT:
		return true;
	default:
		return read_hint(subpacket, signature) || !subpacket->critical ||
		       memchr(advisory_subpackets, (int)subpacket->type,
			      sizeof(advisory_subpackets)) != NULL;
	}
}

/* RFC 9580 5.2.2 */
static bool parse_v3(struct unpack *in, struct signature_packet *signature)
{
	signature->hashed = wire_counted(in);

	struct unpack hashed = unpack_start(signature->hashed);

	signature->type = unpack_u8(&hashed);
	signature->created = unpack_u32(&hashed);
	signature->issuer_key_id = unpack_u64(in);
	signature->algorithm = unpack_u8(in);
	signature->hash = unpack_u8(in);
	return signature->hashed.len == V3_HASHED_SIZE;
}

static struct slice read_subpacket_area(struct unpack *in, unsigned version)
{
	return version == 6 ? unpack_bytes(in) : unpack_raw(in, wire_u16(in));
}

/* RFC 9580 5.2.3 */
static bool parse_v4_or_v6(struct slice body, struct unpack *in, struct signature_packet *signature)
{
	struct unpack hashed;
	struct unpack unhashed;
	struct subpacket subpacket;

	signature->type = unpack_u8(in);
	signature->algorithm = unpack_u8(in);
	signature->hash = unpack_u8(in);
	signature->subpackets = read_subpacket_area(in, signature->version);
	signature->hashed = wire_since(in, body);
	unhashed = unpack_start(read_subpacket_area(in, signature->version));

	/* The hashed area goes last, so that it overrides. */
	while (subpacket_next(&unhashed, &subpacket))
		read_hint(&subpacket, signature);
	hashed = unpack_start(signature->subpackets);
	while (subpacket_next(&hashed, &subpacket)) {
		if (!read_hashed(&subpacket, signature))
			return false;
	}
	return !hashed.failed && !unhashed.failed && signature->created >= 0;
}

bool signature_packet_parse(struct slice body, struct signature_packet *signature_r)
{
	struct unpack in = unpack_start(body);
	unsigned version = unpack_u8(&in);

	*signature_r = (struct signature_packet){.version = version, .created = -1};
	if (version != 3 && version != 4 && version != 6)
		return false;
	if (!(version == 3 ? parse_v3(&in, signature_r) : parse_v4_or_v6(body, &in, signature_r)))
		return false;
	signature_r->digest_start = unpack_raw(&in, 2);
	if (version == 6)
		signature_r->salt = wire_counted(&in);
	signature_r->material = in.rest;
	return !in.failed;
}

bool signature_packet_may_be_by(const struct signature_packet *signature,
				const struct key_packet *key)
{
	struct slice fingerprint = key_packet_fingerprint(key);

	if (signature->issuer.len > 0)
		return slice_equal(signature->issuer, fingerprint);
	return signature->issuer_key_id == 0 ||
	       signature->issuer_key_id == wire_key_id(fingerprint);
}

bool signature_packet_next_subpacket(struct slice *rest, enum subpacket_type type,
				     struct slice *value_r)
{
	struct unpack in = unpack_start(*rest);
	struct subpacket subpacket;

	while (subpacket_next(&in, &subpacket)) {
		if (subpacket.type == type) {
			*value_r = subpacket.value.rest;
			*rest = in.rest;
			return true;
		}
	}
	return false;
}
