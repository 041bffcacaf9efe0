/* Ed25519 is libsodium's, which takes half as long as OpenSSL. Ed448 is OpenSSL's. */
#include "crypto/rfc9580/eddsa.h"

#include "crypto/rfc9580/wire.h"

#include <openssl/evp.h>
#include <sodium.h>

/* The coordinate y, and an octet for the sign of x. */
#define ED448_POINT_SIZE 57

/* Four points have a small order. OpenSSL decodes only the two where y is 0. */
static bool ed448_is_weak(struct slice point)
{
	return point.len != ED448_POINT_SIZE || wire_bits(slice_head(point, point.len - 1)) == 0;
}

static bool verify_ed448(struct slice point, struct slice signature, struct slice message)
{
	EVP_PKEY *key =
		EVP_PKEY_new_raw_public_key(EVP_PKEY_ED448, NULL, wire_octets(point), point.len);
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	bool ok = key != NULL && context != NULL &&
		  EVP_DigestVerifyInit(context, NULL, NULL, NULL, key) > 0 &&
		  EVP_DigestVerify(context, wire_octets(signature), signature.len,
				   wire_octets(message), message.len) == 1;

	EVP_MD_CTX_free(context);
	EVP_PKEY_free(key);
	return ok;
}

bool eddsa_verify(struct slice point, struct slice signature, struct slice message)
{
	if (point.len != crypto_sign_ed25519_PUBLICKEYBYTES)
		return !ed448_is_weak(point) && verify_ed448(point, signature, message);
	return signature.len == crypto_sign_ed25519_BYTES && sodium_init() >= 0 &&
	       crypto_sign_ed25519_verify_detached(wire_octets(signature), wire_octets(message),
						   message.len, wire_octets(point)) == 0;
}

bool eddsa_key_is_weak(struct slice point)
{
	if (point.len != crypto_sign_ed25519_PUBLICKEYBYTES)
		return ed448_is_weak(point);
	return sodium_init() < 0 || crypto_core_ed25519_is_valid_point(wire_octets(point)) != 1;
}
