/* RFC 8418 2: from an originator's ephemeral X25519 key to the key-encryption key. */
#include "crypto/engine/smime/x25519.h"

#include "util/alloc.h"

#include <openssl/cms.h>
#include <openssl/core_names.h>
#include <openssl/kdf.h>

#define X25519_SIZE 32

/* RFC 8418 7 */
static const struct scheme {
	const char *oid;
	const char *kdf;
	const char *digest;
} schemes[] = {
	{"1.2.840.113549.1.9.16.3.19", "HKDF", "SHA256"},
	{"1.2.840.113549.1.9.16.3.20", "HKDF", "SHA384"},
	{"1.2.840.113549.1.9.16.3.21", "HKDF", "SHA512"},
	{"1.3.132.1.11.1", "X963KDF", "SHA256"},
	{"1.3.132.1.11.2", "X963KDF", "SHA384"},
	{"1.3.132.1.11.3", "X963KDF", "SHA512"},
};

static const struct scheme *find_scheme(const struct ber *oid)
{
	const struct scheme *found = NULL;

	for (size_t i = 0; i < COUNT_OF(schemes); i++) {
		ASN1_OBJECT *object = OBJ_txt2obj(schemes[i].oid, 1);

		if (slice_equal(slice_make(OBJ_get0_data(object), OBJ_length(object)),
				oid->content))
			found = &schemes[i];
		ASN1_OBJECT_free(object);
	}
	return found;
}

static size_t wrap_key_size(const struct ber *algorithm)
{
	switch (ber_nid(algorithm->content)) {
	case NID_id_aes128_wrap:
		return 16;
	case NID_id_aes192_wrap:
		return 24;
	case NID_id_aes256_wrap:
		return 32;
	default:
		return 0;
	}
}

static bool agree(EVP_PKEY *key, struct slice ephemeral, unsigned char *secret_r)
{
	EVP_PKEY *peer = EVP_PKEY_new_raw_public_key(
		EVP_PKEY_X25519, NULL, (const unsigned char *)ephemeral.data, ephemeral.len);
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new(key, NULL);
	size_t size = X25519_SIZE;
	bool ok = peer != NULL && context != NULL && EVP_PKEY_derive_init(context) == 1 &&
		  EVP_PKEY_derive_set_peer(context, peer) == 1 &&
		  EVP_PKEY_derive(context, secret_r, &size) == 1;

	EVP_PKEY_CTX_free(context);
	EVP_PKEY_free(peer);
	return ok;
}

/* Appends the DER of ECC-CMS-SharedInfo. */
static bool write_shared_info(const struct agreement *agreement, size_t key_size, struct buf *out)
{
	const unsigned char *wrap_der = (const unsigned char *)agreement->wrap_algorithm.raw.data;
	const unsigned char *ukm_der = (const unsigned char *)agreement->ukm.raw.data;
	X509_ALGOR *wrap = d2i_X509_ALGOR(NULL, &wrap_der, (long)agreement->wrap_algorithm.raw.len);
	ASN1_OCTET_STRING *ukm =
		ukm_der != NULL
			? d2i_ASN1_OCTET_STRING(NULL, &ukm_der, (long)agreement->ukm.raw.len)
			: NULL;
	unsigned char *der = NULL;
	int size = wrap != NULL ? CMS_SharedInfo_encode(&der, wrap, ukm, (int)key_size) : 0;

	if (size > 0)
		buf_add(out, slice_make(der, (size_t)size));
	OPENSSL_free(der);
	ASN1_OCTET_STRING_free(ukm);
	X509_ALGOR_free(wrap);
	return size > 0;
}

static bool derive(const struct scheme *scheme, unsigned char *secret, struct slice ukm,
		   const struct buf *shared_info, size_t key_size, struct buf *kek_r)
{
	OSSL_PARAM parameters[] = {
		OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, (char *)scheme->digest, 0),
		OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, secret, X25519_SIZE),
		OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, shared_info->data,
						  shared_info->len),
		OSSL_PARAM_END,
		OSSL_PARAM_END,
	};
	EVP_KDF *kdf = EVP_KDF_fetch(NULL, scheme->kdf, NULL);
	EVP_KDF_CTX *context = EVP_KDF_CTX_new(kdf);

	if (ukm.len > 0 && strcmp(scheme->kdf, "HKDF") == 0)
		parameters[3] = OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SALT,
								  (char *)ukm.data, ukm.len);

	bool ok = context != NULL &&
		  EVP_KDF_derive(context, (unsigned char *)buf_reserve(kek_r, key_size), key_size,
				 parameters) == 1;

	if (ok)
		buf_commit(kek_r, key_size);
	EVP_KDF_CTX_free(context);
	EVP_KDF_free(kdf);
	return ok;
}

/* RFC 5652 6.2.3: version 4, and an empty key identifier. */
static void write_kek_recipient(const struct agreement *agreement, struct buf *out)
{
	ber_open(out, BER_CONTEXT_2);
	buf_add(out, SLICE("\x02\x01\x04\x30\x02\x04\x00"));
	buf_add(out, agreement->wrap_algorithm.raw);
	buf_add(out, agreement->encrypted_key.raw);
	ber_close(out);
}

bool x25519_convert_recipient(const struct agreement *agreement, EVP_PKEY *key, struct buf *kek_r,
			      struct buf *recipient_r)
{
	if (agreement->ephemeral_nid != NID_X25519)
		return false;

	const struct scheme *scheme = find_scheme(&agreement->scheme_oid);
	size_t key_size = wrap_key_size(&agreement->wrap_algorithm);
	unsigned char secret[X25519_SIZE];
	struct buf shared_info = {0};
	bool ok = scheme != NULL && key_size > 0 && agree(key, agreement->ephemeral, secret) &&
		  write_shared_info(agreement, key_size, &shared_info) &&
		  derive(scheme, secret, agreement->ukm.content, &shared_info, key_size, kek_r);

	wipe(secret, sizeof(secret));
	buf_free(&shared_info);
	write_kek_recipient(agreement, recipient_r);
	return ok;
}
