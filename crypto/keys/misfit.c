/* Holds a secret against its public key (RFC 9580 5.5.5), with OpenSSL's keys and numbers. */
#include "crypto/keys/misfit.h"

#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <openssl/err.h>

#define ED25519_SIZE 32
/* S2K usage 255, no cipher, S2K type 101, no hash, and GnuPG's mode 1. */
#define GNU_STUB SLICE("\xff\x00\x65\x00GNU\x01")

typedef bool number_check(const struct key_packet *key, BN_CTX *numbers);

/* The unlocked secret, from behind its S2K usage octet. */
static struct unpack secret_fields(const struct key_packet *key)
{
	return unpack_start(slice_skip(key->secret, 1));
}

static BIGNUM *new_number(BN_CTX *numbers)
{
	BIGNUM *number = BN_CTX_get(numbers);

	if (number == NULL)
		alloc_fail(0);
	BN_set_flags(number, BN_FLG_CONSTTIME);
	return number;
}

static BIGNUM *read_number(struct unpack *in, BN_CTX *numbers)
{
	struct slice mpi = wire_mpi(in);
	BIGNUM *number = BN_bin2bn(wire_octets(mpi), (int)mpi.len, new_number(numbers));

	if (number == NULL)
		alloc_fail(mpi.len);
	return number;
}

static bool passes(number_check *check, const struct key_packet *key)
{
	BN_CTX *numbers = BN_CTX_secure_new();

	if (numbers == NULL)
		alloc_fail(0);
	BN_CTX_start(numbers);

	bool passed = check(key, numbers);

	BN_CTX_end(numbers);
	BN_CTX_free(numbers);
	return passed;
}

/*
 * RFC 8017 3.2. OpenSSL's own check would spend seconds on proving the primes, and refuse a key
 * with a wrong coefficient, which works.
 */
static bool rsa_exponents_are_inverse(const struct key_packet *key, BN_CTX *numbers)
{
	struct unpack public = unpack_start(key->material), secret = secret_fields(key);

	wire_mpi(&public);

	const BIGNUM *e = read_number(&public, numbers), *d = read_number(&secret, numbers);
	BIGNUM *product = new_number(numbers);

	for (int prime = 0; prime < 2; prime++) {
		BIGNUM *order = read_number(&secret, numbers);

		if (!BN_sub_word(order, 1) || !BN_mod_mul(product, e, d, order, numbers) ||
		    !BN_is_one(product))
			return false;
	}
	return true;
}

/* DSA and ElGamal: y = g^x mod p. */
static bool logarithm_fits(const struct key_packet *key, BN_CTX *numbers)
{
	struct unpack public = unpack_start(key->material), secret = secret_fields(key);
	const BIGNUM *p = read_number(&public, numbers);

	if (key->algorithm == KEY_DSA)
		wire_mpi(&public);

	const BIGNUM *g = read_number(&public, numbers), *y = read_number(&public, numbers);
	const BIGNUM *x = read_number(&secret, numbers);
	BIGNUM *power = new_number(numbers);

	wire_u16(&secret);
	return unpack_done(&secret) && BN_num_bits(x) <= BN_num_bits(p) &&
	       BN_mod_exp(power, g, x, p, numbers) && BN_cmp(power, y) == 0;
}

/* key_packet_private() leaves these to librnp. */
static EVP_PKEY *ed25519_legacy_private(const struct key_packet *key)
{
	struct unpack secret = secret_fields(key);
	struct buf seed = {0};
	bool ok = wire_pad(&seed, wire_trim(wire_mpi(&secret)), ED25519_SIZE);

	wire_u16(&secret);

	EVP_PKEY *private = ok && unpack_done(&secret)
				    ? EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL,
								   (uint8_t *)seed.data, seed.len)
				    : NULL;

	buf_free(&seed);
	return private;
}

static bool point_fits(EVP_PKEY *private)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, private, NULL);
	bool fits = context != NULL && EVP_PKEY_pairwise_check(context) == 1;

	EVP_PKEY_CTX_free(context);
	return fits;
}

/* An RSA key is made only if its primes give the modulus. */
static bool fits_public(const struct key_packet *key, const EVP_PKEY *public)
{
	EVP_PKEY *private = key->algorithm == KEY_EDDSA_LEGACY ? ed25519_legacy_private(key)
							       : key_packet_private(key);
	bool fits;

	if (private == NULL)
		return false;
	if (EVP_PKEY_is_a(private, "RSA"))
		fits = passes(rsa_exponents_are_inverse, key);
	else if (EVP_PKEY_is_a(private, "EC"))
		fits = point_fits(private);
	else /* On the other curves, OpenSSL has derived a public key from the secret. */
		fits = EVP_PKEY_eq(private, public) == 1;
	EVP_PKEY_free(private);
	return fits;
}

bool key_is_misfit(const struct key_packet *key)
{
	bool is_misfit;

	if (!key_packet_is_unlocked(key))
		return false;
	if (key_packet_secret_is_damaged(key))
		return true;
	if (key->algorithm == KEY_DSA || key->algorithm == KEY_ELGAMAL) {
		is_misfit = key->version == 4 &&
			    key_packet_modulus_bits(key) <= RFC9580_MAX_RSA_BITS &&
			    !passes(logarithm_fits, key);
	} else {
		EVP_PKEY *public = key_packet_public(key);

		is_misfit = public != NULL && !fits_public(key, public);
		EVP_PKEY_free(public);
	}
	ERR_clear_error();
	return is_misfit;
}

static bool read_secret(const struct packet *packet, struct key_packet *key_r)
{
	return (packet->type == PACKET_SECRET_KEY || packet->type == PACKET_SECRET_SUBKEY) &&
	       key_packet_parse(packet, key_r) && key_packet_has_secret(key_r);
}

static bool read_misfit(const struct packet *packet, struct key_packet *key_r)
{
	return read_secret(packet, key_r) && key_is_misfit(key_r);
}

bool misfit_is_among(struct slice packets)
{
	struct key_packet key;
	struct packet packet;

	while (packet_next(&packets, &packet)) {
		if (read_misfit(&packet, &key))
			return true;
	}
	return false;
}

static bool has_better(struct slice packets, enum packet_type type, const struct key_packet *misfit)
{
	struct key_packet key;
	struct packet packet;

	while (packet_next(&packets, &packet)) {
		if (packet.type == type && slice_starts_with(packet.body, misfit->public_body) &&
		    read_secret(&packet, &key) && !key_is_misfit(&key))
			return true;
	}
	return false;
}

void misfits_give_way(struct slice stored, struct slice update, struct buf *out)
{
	struct slice rest = stored;
	struct key_packet key;
	struct packet packet;

	while (packet_next(&rest, &packet)) {
		if (read_misfit(&packet, &key) && (has_better(update, packet.type, &key) ||
						   has_better(stored, packet.type, &key)))
			packet_write(out,
				     key_packet_is_primary(packet.type) ? PACKET_PUBLIC_KEY
									: PACKET_PUBLIC_SUBKEY,
				     key.public_body);
		else
			buf_add(out, packet.raw);
	}
	buf_add(out, rest);
}

void misfits_to_stubs(struct slice packets, struct buf *out)
{
	struct buf stub = {0};
	struct key_packet key;
	struct packet packet;

	while (packet_next(&packets, &packet)) {
		if (!read_misfit(&packet, &key)) {
			buf_add(out, packet.raw);
			continue;
		}
		buf_set(&stub, key.public_body);
		buf_add(&stub, GNU_STUB);
		packet_write(out, packet.type, buf_slice(&stub));
	}
	buf_free(&stub);
}
