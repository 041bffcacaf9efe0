/* Computes the digest of a signature, and has OpenSSL or libsodium check it. */
#include "crypto/rfc9580/signature.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/eddsa.h"
#include "crypto/rfc9580/wire.h"

#include <openssl/ec.h>
#include <openssl/err.h>

#define ED25519_HALF_SIZE 32

static bool hash_slice(EVP_MD_CTX *context, struct slice data)
{
	return EVP_DigestUpdate(context, data.data, data.len) > 0;
}

bool signature_packet_digest(const struct signature_packet *signature, const EVP_MD *algorithm,
			     struct slice data, unsigned char *digest_r)
{
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	struct buf trailer = {0};
	bool ok;

	if (signature->version != 3) {
		pack_u8(&trailer, (uint8_t)signature->version);
		pack_u8(&trailer, 0xff);
		pack_u32(&trailer, (uint32_t)signature->hashed.len);
	}
	ok = context != NULL && EVP_DigestInit_ex(context, algorithm, NULL) > 0 &&
	     hash_slice(context, signature->salt) && hash_slice(context, data) &&
	     hash_slice(context, signature->hashed) && hash_slice(context, buf_slice(&trailer)) &&
	     EVP_DigestFinal_ex(context, digest_r, NULL) > 0;
	buf_free(&trailer);
	EVP_MD_CTX_free(context);
	return ok;
}

/* RFC 9580 5.2.3.3 */
static bool check_eddsa_legacy(struct slice point, struct slice material, struct slice digest)
{
	struct unpack in = unpack_start(material);
	struct buf value = {0};
	bool ok = true;

	for (int half = 0; half < 2; half++)
		ok = ok && wire_pad(&value, wire_mpi(&in), ED25519_HALF_SIZE);
	ok = ok && unpack_done(&in) && eddsa_verify(point, buf_slice(&value), digest);
	buf_free(&value);
	return ok;
}

/* RSA alone needs to know the `algorithm`; for the others it is NULL. */
static bool check_digest(EVP_PKEY *pkey, const EVP_MD *algorithm, struct slice value,
			 struct slice digest)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_pkey(NULL, pkey, NULL);
	bool ok = context != NULL && EVP_PKEY_verify_init(context) > 0 &&
		  (algorithm == NULL || EVP_PKEY_CTX_set_signature_md(context, algorithm) > 0) &&
		  EVP_PKEY_verify(context, wire_octets(value), value.len, wire_octets(digest),
				  digest.len) == 1;

	EVP_PKEY_CTX_free(context);
	return ok;
}

/* Appends the DER of two MPIs, which is the same for DSA and for ECDSA. */
static bool encode_pair(struct unpack *in, struct buf *out)
{
	struct slice r_octets = wire_mpi(in);
	struct slice s_octets = wire_mpi(in);
	BIGNUM *r = BN_bin2bn(wire_octets(r_octets), (int)r_octets.len, NULL);
	BIGNUM *s = BN_bin2bn(wire_octets(s_octets), (int)s_octets.len, NULL);
	ECDSA_SIG *pair = ECDSA_SIG_new();
	unsigned char *der = NULL;
	int len = 0;

	if (pair != NULL && ECDSA_SIG_set0(pair, r, s) > 0) {
		r = s = NULL;
		len = i2d_ECDSA_SIG(pair, &der);
	}
	if (len > 0)
		buf_add(out, slice_make(der, (size_t)len));
	OPENSSL_free(der);
	ECDSA_SIG_free(pair);
	BN_free(r);
	BN_free(s);
	return len > 0;
}

static bool check_material(const struct signature_packet *signature, EVP_PKEY *pkey,
			   const EVP_MD *algorithm, struct slice digest)
{
	struct unpack in = unpack_start(signature->material);
	struct buf value = {0};
	bool ok = false;

	switch (signature->algorithm) {
	case KEY_RSA:
	case KEY_RSA_SIGN_ONLY:
		ok = wire_pad(&value, wire_mpi(&in), (size_t)EVP_PKEY_get_size(pkey)) &&
		     unpack_done(&in) && check_digest(pkey, algorithm, buf_slice(&value), digest);
		break;
	case KEY_DSA:
	case KEY_ECDSA:
		ok = encode_pair(&in, &value) && unpack_done(&in) &&
		     check_digest(pkey, NULL, buf_slice(&value), digest);
		break;
	default:
		break;
	}
	buf_free(&value);
	return ok;
}

static bool check(const struct signature_packet *signature, const struct key_packet *key,
		  const EVP_MD *algorithm, struct slice digest)
{
	/* RFC 9580 5.2.3.3 to 5.2.3.5: EdDSA takes the digest as its message. */
	if (key->algorithm == KEY_EDDSA_LEGACY)
		return check_eddsa_legacy(key_packet_legacy_point(key), signature->material,
					  digest);
	if (key->algorithm == KEY_ED25519 || key->algorithm == KEY_ED448)
		return eddsa_verify(key->material, signature->material, digest);

	EVP_PKEY *pkey = key_packet_public(key);
	bool ok = pkey != NULL && check_material(signature, pkey, algorithm, digest);

	EVP_PKEY_free(pkey);
	return ok;
}

/* RFC 9580 5.2: version 6 keys make version 6 signatures, each with its salt, and no others do. */
static bool is_of_its_kind(const struct signature_packet *signature, const struct key_packet *key,
			   const struct hash_algorithm *hash)
{
	if (key_algorithm_family(key->algorithm) != key_algorithm_family(signature->algorithm))
		return false;
	if (key->version != 6)
		return signature->version != 6;
	return signature->version == 6 && !hash->weak && signature->salt.len == hash->salt_size;
}

bool signature_packet_fits(const struct signature_packet *signature, const struct key_packet *key,
			   struct slice data)
{
	const struct hash_algorithm *hash = algorithm_hash(signature->hash);
	unsigned char octets[EVP_MAX_MD_SIZE];

	if (hash == NULL || !is_of_its_kind(signature, key, hash))
		return false;

	struct slice digest = slice_make(octets, (size_t)EVP_MD_get_size(hash->digest()));
	/* RFC 9580 5.2.3 has the first octets compared in version 6 alone. */
	bool ok = signature_packet_digest(signature, hash->digest(), data, octets) &&
		  (signature->version != 6 || slice_starts_with(digest, signature->digest_start)) &&
		  check(signature, key, hash->digest(), digest);

	ERR_clear_error();
	return ok;
}
