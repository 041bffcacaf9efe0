/* Parses version 6 signatures, computes their digests, and has OpenSSL check them. */
#include "crypto/rfc9580/signature.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <openssl/ec.h>
#include <openssl/err.h>

#define CRITICAL_BIT 0x80

enum subpacket_type {
	SUBPACKET_CREATION_TIME = 2,
	SUBPACKET_EXPIRATION_TIME = 3,
	SUBPACKET_KEY_EXPIRATION_TIME = 9,
	SUBPACKET_ISSUER_KEY_ID = 16,
	SUBPACKET_KEY_FLAGS = 27,
	SUBPACKET_EMBEDDED_SIGNATURE = 32,
	SUBPACKET_ISSUER_FINGERPRINT = 33,
	SUBPACKET_INTENDED_RECIPIENT = 35,
};

/*
 * Subpackets that ask nothing of a reader, even when critical: Exportable, Revocable, the
 * preferences, Primary User ID, Policy URI, Signer's User ID, Reason for Revocation and Features.
 * Notations are not here, since we know none (RFC 9580 5.2.3.24).
 */
static const uint8_t advisory_subpackets[] = {4, 7, 11, 21, 22, 23, 24, 25, 26, 28, 29, 30, 39};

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
		signature->key_flags = value->rest;
		return true;
	case SUBPACKET_INTENDED_RECIPIENT:
		signature->names_recipients = true;
		return true;
	default:
		return read_hint(subpacket, signature) || !subpacket->critical ||
		       memchr(advisory_subpackets, (int)subpacket->type,
			      sizeof(advisory_subpackets)) != NULL;
	}
}

bool signature_packet_parse(struct slice body, struct signature_packet *signature_r)
{
	struct unpack in = unpack_start(body);
	struct unpack hashed;
	struct unpack unhashed;
	struct subpacket subpacket;

	*signature_r = (struct signature_packet){.created = -1};
	if (unpack_u8(&in) != 6)
		return false;
	signature_r->type = unpack_u8(&in);
	signature_r->algorithm = unpack_u8(&in);
	signature_r->hash = unpack_u8(&in);
	signature_r->subpackets = unpack_bytes(&in);
	signature_r->hashed = wire_since(&in, body);
	unhashed = unpack_start(unpack_bytes(&in));
	signature_r->digest_start = unpack_raw(&in, 2);
	signature_r->salt = wire_counted(&in);
	signature_r->material = in.rest;

	/* The hashed area goes last, so that it overrides. */
	while (subpacket_next(&unhashed, &subpacket))
		read_hint(&subpacket, signature_r);
	hashed = unpack_start(signature_r->subpackets);
	while (subpacket_next(&hashed, &subpacket)) {
		if (!read_hashed(&subpacket, signature_r))
			return false;
	}
	return !in.failed && !hashed.failed && !unhashed.failed && signature_r->created >= 0;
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

bool signature_packet_next_recipient(struct slice *rest, struct slice *fingerprint_r)
{
	struct unpack in = unpack_start(*rest);
	struct subpacket subpacket;

	while (subpacket_next(&in, &subpacket)) {
		if (subpacket.type == SUBPACKET_INTENDED_RECIPIENT) {
			*fingerprint_r = slice_skip(subpacket.value.rest, 1);
			*rest = in.rest;
			return true;
		}
	}
	return false;
}

static bool hash_slice(EVP_MD_CTX *context, struct slice data)
{
	return EVP_DigestUpdate(context, data.data, data.len) > 0;
}

static bool hash_text(EVP_MD_CTX *context, struct slice text)
{
	struct slice line;

	while (slice_next_line(&text, &line)) {
		struct slice content = slice_chomp(line);

		if (!hash_slice(context, content) ||
		    (content.len < line.len && !hash_slice(context, SLICE("\r\n"))))
			return false;
	}
	return true;
}

/* RFC 9580 5.2.4 */
static bool compute_digest(const struct signature_packet *signature, const EVP_MD *algorithm,
			   struct slice data, unsigned char *digest_r)
{
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	struct buf trailer = {0};
	bool ok;

	buf_add(&trailer, SLICE("\x06\xff"));
	pack_u32(&trailer, (uint32_t)signature->hashed.len);
	ok = context != NULL && EVP_DigestInit_ex(context, algorithm, NULL) > 0 &&
	     hash_slice(context, signature->salt) &&
	     (signature->type == SIGNATURE_TEXT ? hash_text : hash_slice)(context, data) &&
	     hash_slice(context, signature->hashed) && hash_slice(context, buf_slice(&trailer)) &&
	     EVP_DigestFinal_ex(context, digest_r, NULL) > 0;
	buf_free(&trailer);
	EVP_MD_CTX_free(context);
	return ok;
}

/* RFC 9580 5.2.3.4: EdDSA takes the digest as its message. */
static bool check_eddsa(EVP_PKEY *pkey, struct slice material, struct slice digest)
{
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	bool ok = context != NULL && EVP_DigestVerifyInit(context, NULL, NULL, NULL, pkey) > 0 &&
		  EVP_DigestVerify(context, wire_octets(material), material.len,
				   wire_octets(digest), digest.len) == 1;

	EVP_MD_CTX_free(context);
	return ok;
}

static bool check_digest(EVP_PKEY *pkey, const EVP_MD *algorithm, struct slice value,
			 struct slice digest)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, pkey, NULL);
	bool ok = context != NULL && EVP_PKEY_verify_init(context) > 0 &&
		  EVP_PKEY_CTX_set_signature_md(context, algorithm) > 0 &&
		  EVP_PKEY_verify(context, wire_octets(value), value.len, wire_octets(digest),
				  digest.len) == 1;

	EVP_PKEY_CTX_free(context);
	return ok;
}

static bool check_rsa(EVP_PKEY *pkey, const EVP_MD *algorithm, struct slice material,
		      struct slice digest)
{
	struct unpack in = unpack_start(material);
	struct buf value = {0};
	bool ok = wire_pad(&value, wire_mpi(&in), (size_t)EVP_PKEY_get_size(pkey)) &&
		  unpack_done(&in) && check_digest(pkey, algorithm, buf_slice(&value), digest);

	buf_free(&value);
	return ok;
}

static bool check_ecdsa(EVP_PKEY *pkey, const EVP_MD *algorithm, struct slice material,
			struct slice digest)
{
	struct unpack in = unpack_start(material);
	struct slice r_octets = wire_mpi(&in);
	struct slice s_octets = wire_mpi(&in);
	BIGNUM *r = BN_bin2bn(wire_octets(r_octets), (int)r_octets.len, NULL);
	BIGNUM *s = BN_bin2bn(wire_octets(s_octets), (int)s_octets.len, NULL);
	ECDSA_SIG *pair = ECDSA_SIG_new();
	unsigned char *der = NULL;
	int len = 0;
	bool ok;

	if (pair != NULL && ECDSA_SIG_set0(pair, r, s) > 0) {
		r = s = NULL;
		len = i2d_ECDSA_SIG(pair, &der);
	}
	ok = len > 0 && unpack_done(&in) &&
	     check_digest(pkey, algorithm, slice_make(der, (size_t)len), digest);
	OPENSSL_free(der);
	ECDSA_SIG_free(pair);
	BN_free(r);
	BN_free(s);
	return ok;
}

static enum rfc9580_verdict check_material(const struct signature_packet *signature, EVP_PKEY *pkey,
					   const EVP_MD *algorithm, struct slice digest)
{
	int digest_bits = (int)digest.len * 8;
	bool ok;

	switch (signature->algorithm) {
	case KEY_RSA:
	case KEY_RSA_SIGN_ONLY:
		if (EVP_PKEY_get_bits(pkey) < RFC9580_MIN_RSA_BITS)
			return RFC9580_SIGNATURE_WEAK_KEY;
		ok = check_rsa(pkey, algorithm, signature->material, digest);
		break;
	case KEY_ECDSA:
		/* RFC 9580 5.2.3.2 */
		if (digest_bits < MIN_OF(EVP_PKEY_get_bits(pkey), 512))
			return RFC9580_SIGNATURE_WEAK_DIGEST;
		ok = check_ecdsa(pkey, algorithm, signature->material, digest);
		break;
	case KEY_ED25519:
	case KEY_ED448:
		/* RFC 9580 5.2.3.4 and 5.2.3.5 */
		if (digest_bits < (signature->algorithm == KEY_ED448 ? 512 : 256))
			return RFC9580_SIGNATURE_WEAK_DIGEST;
		ok = check_eddsa(pkey, signature->material, digest);
		break;
	default:
		return RFC9580_SIGNATURE_MALFORMED;
	}
	return ok ? RFC9580_SIGNATURE_VALID : RFC9580_SIGNATURE_MISMATCH;
}

enum rfc9580_verdict signature_packet_check(const struct signature_packet *signature,
					    const struct key_packet *key, struct slice data)
{
	const struct hash_algorithm *hash = algorithm_hash(signature->hash);
	enum rfc9580_verdict verdict = RFC9580_SIGNATURE_MALFORMED;
	unsigned char octets[EVP_MAX_MD_SIZE];
	struct slice digest;
	EVP_PKEY *pkey;

	if (hash != NULL && hash->salt_size == 0)
		return RFC9580_SIGNATURE_WEAK_DIGEST;
	if (hash == NULL || signature->salt.len != hash->salt_size || key->version != 6 ||
	    key->algorithm != signature->algorithm)
		return RFC9580_SIGNATURE_MALFORMED;
	digest = slice_make(octets, (size_t)EVP_MD_get_size(hash->digest()));
	if (!compute_digest(signature, hash->digest(), data, octets) ||
	    !slice_starts_with(digest, signature->digest_start))
		return RFC9580_SIGNATURE_MISMATCH;
	pkey = key_packet_public(key);
	if (pkey != NULL)
		verdict = check_material(signature, pkey, hash->digest(), digest);
	EVP_PKEY_free(pkey);
	ERR_clear_error();
	return verdict;
}
