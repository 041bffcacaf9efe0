/* Reads key packets, and turns their material into OpenSSL keys. */
#include "crypto/rfc9580/key_packet.h"

#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <openssl/core_names.h>
#include <openssl/param_build.h>

#define CURVE25519_SIZE 32
/* RFC 9580 3.7.2.1: from this usage on, a cipher and an S2K type follow. */
#define S2K_USAGE_CFB 254
#define S2K_GNU_STUB 101

/* The public material is, in this order: a curve, MPIs, KDF parameters, native octets. */
static const struct key_format {
	enum key_algorithm algorithm;
	unsigned abilities;
	const char *name;
	bool curve;
	unsigned mpis;
	size_t native_size;
} formats[] = {
	{KEY_RSA, KEY_FLAG_SIGN | KEY_FLAGS_ENCRYPT, "RSA", false, 2, 0},
	{KEY_RSA_ENCRYPT_ONLY, KEY_FLAGS_ENCRYPT, "RSA", false, 2, 0},
	{KEY_RSA_SIGN_ONLY, KEY_FLAG_SIGN, "RSA", false, 2, 0},
	{KEY_ELGAMAL, KEY_FLAGS_ENCRYPT, "Elgamal", false, 3, 0},
	{KEY_DSA, KEY_FLAG_SIGN, "DSA", false, 4, 0},
	{KEY_ECDH, KEY_FLAGS_ENCRYPT, "ECDH", true, 1, 0},
	{KEY_ECDSA, KEY_FLAG_SIGN, "ECDSA", true, 1, 0},
	{KEY_EDDSA_LEGACY, KEY_FLAG_SIGN, "EdDSA", true, 1, 0},
	{KEY_X25519, KEY_FLAGS_ENCRYPT, "X25519", false, 0, 32},
	{KEY_X448, KEY_FLAGS_ENCRYPT, "X448", false, 0, 56},
	{KEY_ED25519, KEY_FLAG_SIGN, "Ed25519", false, 0, 32},
	{KEY_ED448, KEY_FLAG_SIGN, "Ed448", false, 0, 57},
};

/* RFC 9580 9.2 */
static const struct slice curve25519_legacy =
	SLICE_INIT("\x2b\x06\x01\x04\x01\x97\x55\x01\x05\x01");
static const struct slice ed25519_legacy = SLICE_INIT("\x2b\x06\x01\x04\x01\xda\x47\x0f\x01");
static const struct curve {
	struct slice oid;
	const char *group;
	unsigned digest_bits;
} curves[] = {
	{SLICE_INIT("\x2a\x86\x48\xce\x3d\x03\x01\x07"), "P-256", 256},
	{SLICE_INIT("\x2b\x81\x04\x00\x22"), "P-384", 384},
	{SLICE_INIT("\x2b\x81\x04\x00\x23"), "P-521", 512},
	/* Not in that list, but GnuPG offers it. */
	{SLICE_INIT("\x2b\x81\x04\x00\x0a"), "secp256k1", 256},
	{SLICE_INIT("\x2b\x24\x03\x03\x02\x08\x01\x01\x07"), "brainpoolP256r1", 256},
	{SLICE_INIT("\x2b\x24\x03\x03\x02\x08\x01\x01\x0b"), "brainpoolP384r1", 384},
	{SLICE_INIT("\x2b\x24\x03\x03\x02\x08\x01\x01\x0d"), "brainpoolP512r1", 512},
};

static const struct curve *curve_of(const struct key_packet *key)
{
	for (size_t i = 0; i < COUNT_OF(curves); i++) {
		if (slice_equal(key->curve, curves[i].oid))
			return &curves[i];
	}
	return NULL;
}

static const struct key_format *format_of(enum key_algorithm algorithm)
{
	for (size_t i = 0; i < COUNT_OF(formats); i++) {
		if (formats[i].algorithm == algorithm)
			return &formats[i];
	}
	return NULL;
}

bool key_packet_is_primary(enum packet_type type)
{
	return type == PACKET_PUBLIC_KEY || type == PACKET_SECRET_KEY;
}

bool key_packet_is_key(enum packet_type type)
{
	return key_packet_is_primary(type) || type == PACKET_PUBLIC_SUBKEY ||
	       type == PACKET_SECRET_SUBKEY;
}

static void read_material(struct unpack *in, const struct key_format *format,
			  struct key_packet *key)
{
	struct slice start = in->rest;

	if (format->curve)
		key->curve = wire_counted(in);
	for (unsigned i = 0; i < format->mpis; i++)
		wire_mpi(in);
	if (key->algorithm == KEY_ECDH)
		key->kdf = wire_counted(in);
	unpack_raw(in, format->native_size);
	key->material = wire_since(in, start);
}

static bool compute_fingerprint(struct key_packet *key)
{
	struct buf hashed = {0};
	bool ok;

	key_packet_write_hashed(&hashed, key);
	ok = EVP_Digest(hashed.data, hashed.len, key->fingerprint, NULL,
			key->version == 6 ? EVP_sha256() : EVP_sha1(), NULL) > 0;
	buf_free(&hashed);
	return ok;
}

bool key_packet_parse(const struct packet *packet, struct key_packet *key_r)
{
	struct unpack in = unpack_start(packet->body);
	bool secret = packet->type == PACKET_SECRET_KEY || packet->type == PACKET_SECRET_SUBKEY;
	const struct key_format *format;

	*key_r = (struct key_packet){0};
	key_r->version = unpack_u8(&in);
	key_r->created = unpack_u32(&in);
	key_r->algorithm = unpack_u8(&in);
	format = format_of(key_r->algorithm);
	if (key_r->version == 6) {
		struct unpack material = unpack_start(unpack_bytes(&in));

		if (format != NULL)
			read_material(&material, format, key_r);
		if (format != NULL && !unpack_done(&material))
			return false;
	} else if (key_r->version == 4 && format != NULL) {
		read_material(&in, format, key_r);
	} else {
		return false;
	}
	key_r->public_body = wire_since(&in, packet->body);
	key_r->secret = in.rest;
	return !in.failed && secret == (in.rest.len > 0) && compute_fingerprint(key_r);
}

struct slice key_packet_fingerprint(const struct key_packet *key)
{
	return slice_make(key->fingerprint, key->version == 6 ? 32 : 20);
}

uint64_t key_packet_id(const struct key_packet *key)
{
	return wire_key_id(key_packet_fingerprint(key));
}

const char *key_packet_algorithm_name(const struct key_packet *key)
{
	const struct key_format *format = format_of(key->algorithm);

	return format != NULL ? format->name : "unknown";
}

bool key_packet_is_classic(const struct key_packet *key)
{
	return key->version == 4 && key->algorithm < KEY_X25519;
}

unsigned key_packet_abilities(const struct key_packet *key)
{
	const struct key_format *format = format_of(key->algorithm);

	return format != NULL ? format->abilities : 0;
}

unsigned key_packet_modulus_bits(const struct key_packet *key)
{
	const struct key_format *format = format_of(key->algorithm);
	struct unpack in = unpack_start(key->material);

	return format != NULL && format->mpis > 1 ? wire_bits(wire_mpi(&in)) : 0;
}

unsigned key_packet_digest_bits(const struct key_packet *key)
{
	const struct curve *curve = curve_of(key);
	struct unpack in = unpack_start(key->material);

	switch (key->algorithm) {
	case KEY_DSA:
		wire_mpi(&in);
		return wire_bits(wire_mpi(&in));
	case KEY_ECDSA:
		return curve != NULL ? curve->digest_bits : 0;
	case KEY_EDDSA_LEGACY:
	case KEY_ED25519:
		return 256;
	case KEY_ED448:
		return 512;
	default:
		return 0;
	}
}

bool key_packet_has_secret(const struct key_packet *key)
{
	struct unpack in = unpack_start(key->secret);
	unsigned usage = unpack_u8(&in);

	unpack_u8(&in);
	return key->secret.len > 0 &&
	       (key->version != 4 || usage < S2K_USAGE_CFB || unpack_u8(&in) != S2K_GNU_STUB);
}

bool key_packet_is_unlocked(const struct key_packet *key)
{
	return key->secret.len > 0 && key->secret.data[0] == 0;
}

bool key_packet_secret_is_damaged(const struct key_packet *key)
{
	return key->version == 4 && key_packet_is_unlocked(key) &&
	       !wire_ends_with_checksum(slice_skip(key->secret, 1));
}

void key_packet_write_hashed(struct buf *out, const struct key_packet *key)
{
	if (key->version == 6) {
		pack_u8(out, 0x9b);
		pack_u32(out, (uint32_t)key->public_body.len);
	} else {
		pack_u8(out, 0x99);
		wire_put_u16(out, (unsigned)key->public_body.len);
	}
	buf_add(out, key->public_body);
}

/* Numbers on their way into a key. A failed step leaves `ok` false and later ones do nothing. */
struct key_builder {
	OSSL_PARAM_BLD *params;
	BN_CTX *numbers;
	bool ok;
};

static struct key_builder builder_start(void)
{
	/* OpenSSL wipes the copies that it makes of "secure" numbers. */
	struct key_builder builder = {OSSL_PARAM_BLD_new(), BN_CTX_secure_new(), false};

	if (builder.numbers != NULL)
		BN_CTX_start(builder.numbers);
	builder.ok = builder.params != NULL && builder.numbers != NULL;
	return builder;
}

static BIGNUM *builder_add(struct key_builder *builder, const char *name, struct unpack *in)
{
	struct slice mpi = wire_mpi(in);
	BIGNUM *number = builder->ok ? BN_CTX_get(builder->numbers) : NULL;

	builder->ok = number != NULL && mpi.len > 0 && mpi.len <= RFC9580_MAX_RSA_BITS / 8 &&
		      BN_bin2bn(wire_octets(mpi), (int)mpi.len, number) != NULL &&
		      OSSL_PARAM_BLD_push_BN(builder->params, name, number) > 0;
	return number;
}

static void builder_add_crt_exponent(struct key_builder *builder, const char *name, BIGNUM *d,
				     const BIGNUM *prime)
{
	BIGNUM *order = builder->ok ? BN_CTX_get(builder->numbers) : NULL;
	BIGNUM *exponent = builder->ok ? BN_CTX_get(builder->numbers) : NULL;

	if (exponent != NULL)
		BN_set_flags(d, BN_FLG_CONSTTIME);
	builder->ok = exponent != NULL && BN_sub(order, prime, BN_value_one()) > 0 &&
		      BN_mod(exponent, d, order, builder->numbers) > 0 &&
		      OSSL_PARAM_BLD_push_BN(builder->params, name, exponent) > 0;
}

/* OpenSSL would take a damaged key, and then fail on each message as if it were short of memory. */
static void builder_check_modulus(struct key_builder *builder, const BIGNUM *n, const BIGNUM *p,
				  const BIGNUM *q)
{
	BIGNUM *product = builder->ok ? BN_CTX_get(builder->numbers) : NULL;

	builder->ok = product != NULL && BN_mul(product, p, q, builder->numbers) > 0 &&
		      BN_cmp(product, n) == 0 && BN_is_odd(n);
}

static EVP_PKEY *builder_finish(struct key_builder *builder, const char *type, bool secret)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, type, NULL);
	OSSL_PARAM *params = builder->ok ? OSSL_PARAM_BLD_to_param(builder->params) : NULL;
	EVP_PKEY *pkey = NULL;

	if (context != NULL && params != NULL && EVP_PKEY_fromdata_init(context) > 0)
		EVP_PKEY_fromdata(context, &pkey, secret ? EVP_PKEY_KEYPAIR : EVP_PKEY_PUBLIC_KEY,
				  params);
	OSSL_PARAM_free(params);
	EVP_PKEY_CTX_free(context);
	OSSL_PARAM_BLD_free(builder->params);
	BN_CTX_end(builder->numbers);
	BN_CTX_free(builder->numbers);
	return pkey;
}

/* Here and below, `secret` is NULL for a public key. */
static EVP_PKEY *make_rsa(struct slice material, struct unpack *secret)
{
	struct key_builder builder = builder_start();
	struct unpack in = unpack_start(material);
	BIGNUM *n = builder_add(&builder, OSSL_PKEY_PARAM_RSA_N, &in);

	builder_add(&builder, OSSL_PKEY_PARAM_RSA_E, &in);
	if (secret != NULL) {
		/* OpenPGP stores 1/p mod q where PKCS#1 has 1/q mod p, so the primes trade places.
		 */
		BIGNUM *d = builder_add(&builder, OSSL_PKEY_PARAM_RSA_D, secret);
		BIGNUM *p = builder_add(&builder, OSSL_PKEY_PARAM_RSA_FACTOR2, secret);
		BIGNUM *q = builder_add(&builder, OSSL_PKEY_PARAM_RSA_FACTOR1, secret);

		builder_add(&builder, OSSL_PKEY_PARAM_RSA_COEFFICIENT1, secret);
		builder_check_modulus(&builder, n, p, q);
		builder_add_crt_exponent(&builder, OSSL_PKEY_PARAM_RSA_EXPONENT1, d, q);
		builder_add_crt_exponent(&builder, OSSL_PKEY_PARAM_RSA_EXPONENT2, d, p);
	}
	return builder_finish(&builder, "RSA", secret != NULL);
}

/* DSA and legacy Ed25519 keys only verify here: librnp signs with them. */
static EVP_PKEY *make_dsa(struct slice material)
{
	struct key_builder builder = builder_start();
	struct unpack in = unpack_start(material);

	builder_add(&builder, OSSL_PKEY_PARAM_FFC_P, &in);
	builder_add(&builder, OSSL_PKEY_PARAM_FFC_Q, &in);
	builder_add(&builder, OSSL_PKEY_PARAM_FFC_G, &in);
	builder_add(&builder, OSSL_PKEY_PARAM_PUB_KEY, &in);
	return builder_finish(&builder, "DSA", false);
}

struct slice key_packet_legacy_point(const struct key_packet *key)
{
	struct unpack in = unpack_start(key->material);
	struct slice point;

	wire_counted(&in);
	point = wire_mpi(&in);
	return key->algorithm == KEY_EDDSA_LEGACY && key->version == 4 &&
			       slice_equal(key->curve, ed25519_legacy) &&
			       point.len == 1 + CURVE25519_SIZE &&
			       slice_starts_with(point, SLICE(NATIVE_POINT_PREFIX))
		       ? slice_skip(point, 1)
		       : SLICE("");
}

static EVP_PKEY *make_ed25519_legacy(struct slice point)
{
	return point.len > 0 ? EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL,
							   wire_octets(point), point.len)
			     : NULL;
}

/* RFC 9580 5.5.5.6.1.1: the secret is an MPI, so in the reverse of its native order. */
static EVP_PKEY *make_curve25519_legacy(struct slice point, struct unpack *secret)
{
	unsigned char native[CURVE25519_SIZE] = {0};
	struct slice scalar;
	EVP_PKEY *pkey;

	if (!slice_starts_with(point, SLICE(NATIVE_POINT_PREFIX)))
		return NULL;
	if (secret == NULL)
		return EVP_PKEY_new_raw_public_key(EVP_PKEY_X25519, NULL, wire_octets(point) + 1,
						   point.len - 1);
	scalar = wire_trim(wire_mpi(secret));
	if (scalar.len > sizeof(native))
		return NULL;
	for (size_t i = 0; i < scalar.len; i++)
		native[i] = wire_octets(scalar)[scalar.len - 1 - i];
	pkey = EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, NULL, native, sizeof(native));
	wipe(native, sizeof(native));
	return pkey;
}

static EVP_PKEY *make_ec(const struct key_packet *key, struct slice point, struct unpack *secret)
{
	struct key_builder builder;
	const struct curve *curve = curve_of(key);

	if (key->version == 4 && slice_equal(key->curve, curve25519_legacy))
		return make_curve25519_legacy(point, secret);
	/* RFC 9580 11.2.1 allows only uncompressed points, which rules out the one at infinity. */
	if (curve == NULL || !slice_starts_with(point, SLICE("\x04")))
		return NULL;
	builder = builder_start();
	builder.ok = builder.ok &&
		     OSSL_PARAM_BLD_push_utf8_string(builder.params, OSSL_PKEY_PARAM_GROUP_NAME,
						     curve->group, 0) > 0 &&
		     OSSL_PARAM_BLD_push_octet_string(builder.params, OSSL_PKEY_PARAM_PUB_KEY,
						      point.data, point.len) > 0;
	if (secret != NULL)
		builder_add(&builder, OSSL_PKEY_PARAM_PRIV_KEY, secret);
	return builder_finish(&builder, "EC", secret != NULL);
}

static EVP_PKEY *make_native(const struct key_packet *key, struct slice point,
			     struct unpack *secret)
{
	const char *type = key_packet_algorithm_name(key);
	struct slice octets = secret != NULL ? unpack_raw(secret, point.len) : point;

	if (octets.len == 0)
		return NULL;
	if (secret == NULL)
		return EVP_PKEY_new_raw_public_key_ex(NULL, type, NULL, wire_octets(octets),
						      octets.len);
	return EVP_PKEY_new_raw_private_key_ex(NULL, type, NULL, wire_octets(octets), octets.len);
}

static EVP_PKEY *make_key(const struct key_packet *key, struct unpack *secret)
{
	struct unpack in = unpack_start(key->material);

	switch (key->algorithm) {
	case KEY_RSA:
	case KEY_RSA_ENCRYPT_ONLY:
	case KEY_RSA_SIGN_ONLY:
		return make_rsa(key->material, secret);
	case KEY_DSA:
		return key->version == 4 && secret == NULL ? make_dsa(key->material) : NULL;
	case KEY_EDDSA_LEGACY:
		return secret == NULL ? make_ed25519_legacy(key_packet_legacy_point(key)) : NULL;
	case KEY_ECDH:
	case KEY_ECDSA:
		wire_counted(&in);
		return make_ec(key, wire_mpi(&in), secret);
	case KEY_X25519:
	case KEY_X448:
	case KEY_ED25519:
	case KEY_ED448:
		return make_native(key, key->material, secret);
	default:
		return NULL;
	}
}

EVP_PKEY *key_packet_public(const struct key_packet *key)
{
	return make_key(key, NULL);
}

EVP_PKEY *key_packet_private(const struct key_packet *key)
{
	struct unpack secret = unpack_start(slice_skip(key->secret, 1));
	EVP_PKEY *pkey = key_packet_is_unlocked(key) ? make_key(key, &secret) : NULL;

	/* Version 4 ends with a checksum, which was verified at import. */
	if (key->version == 4)
		wire_u16(&secret);
	if (unpack_done(&secret))
		return pkey;
	EVP_PKEY_free(pkey);
	return NULL;
}

EVP_PKEY *key_packet_ephemeral(const struct key_packet *key, struct slice point)
{
	return key->algorithm == KEY_ECDH ? make_ec(key, point, NULL)
					  : make_native(key, point, NULL);
}
