/* The tables of hashes and ciphers, and thin calls into OpenSSL for each mode. */
#include "crypto/rfc9580/algorithm.h"

#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <limits.h>
#include <nettle/cfb.h>
#include <openssl/kdf.h>

static const struct hash_algorithm hashes[] = {
	{1, true, "MD5", "pgp-md5", EVP_md5, 0},
	{2, true, "SHA1", "pgp-sha1", EVP_sha1, 0},
	{3, true, "RIPEMD160", "pgp-ripemd160", EVP_ripemd160, 0},
	{8, false, "SHA256", "pgp-sha256", EVP_sha256, 16},
	{9, false, "SHA384", "pgp-sha384", EVP_sha384, 24},
	{10, false, "SHA512", "pgp-sha512", EVP_sha512, 32},
	{11, false, "SHA224", "pgp-sha224", EVP_sha224, 16},
	{12, false, "SHA3-256", "pgp-sha3-256", EVP_sha3_256, 16},
	{14, false, "SHA3-512", "pgp-sha3-512", EVP_sha3_512, 32},
};

/* Those with no mode at all are IDEA, CAST5, Blowfish and Twofish, which the engines open. */
static const struct cipher_algorithm ciphers[] = {
	{1, 16, 8, NULL, NULL, NULL, NULL},
	{2, 24, 8, EVP_des_ede3_ecb, NULL, NULL, NULL},
	{3, 16, 8, NULL, NULL, NULL, NULL},
	{4, 16, 8, NULL, NULL, NULL, NULL},
	{7, 16, 16, EVP_aes_128_ecb, EVP_aes_128_ocb, EVP_aes_128_gcm, EVP_aes_128_wrap},
	{8, 24, 16, EVP_aes_192_ecb, EVP_aes_192_ocb, EVP_aes_192_gcm, EVP_aes_192_wrap},
	{9, 32, 16, EVP_aes_256_ecb, EVP_aes_256_ocb, EVP_aes_256_gcm, EVP_aes_256_wrap},
	{10, 32, 16, NULL, NULL, NULL, NULL},
	{11, 16, 16, EVP_camellia_128_ecb, NULL, NULL, NULL},
	{12, 24, 16, EVP_camellia_192_ecb, NULL, NULL, NULL},
	{13, 32, 16, EVP_camellia_256_ecb, NULL, NULL, NULL},
};

const struct hash_algorithm *algorithm_hash(unsigned id)
{
	for (size_t i = 0; i < COUNT_OF(hashes); i++) {
		if (hashes[i].id == id)
			return &hashes[i];
	}
	return NULL;
}

const struct cipher_algorithm *algorithm_cipher(unsigned id)
{
	for (size_t i = 0; i < COUNT_OF(ciphers); i++) {
		if (ciphers[i].id == id && ciphers[i].ecb != NULL)
			return &ciphers[i];
	}
	return NULL;
}

/* It does not branch on the ID, which may have come out of an RSA block. */
size_t algorithm_key_size(unsigned cipher_id)
{
	size_t size = 0;

	for (size_t i = 0; i < COUNT_OF(ciphers); i++)
		size |= ciphers[i].key_size * (ciphers[i].id == cipher_id);
	return size;
}

bool algorithm_hkdf(const EVP_MD *digest, struct slice secret, struct slice salt, struct slice info,
		    uint8_t *key_r, size_t size)
{
	EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "HKDF", NULL);
	bool ok = context != NULL && EVP_PKEY_derive_init(context) > 0 &&
		  EVP_PKEY_CTX_set_hkdf_md(context, digest) > 0 &&
		  EVP_PKEY_CTX_set1_hkdf_key(context, wire_octets(secret), (int)secret.len) > 0 &&
		  (salt.len == 0 ||
		   EVP_PKEY_CTX_set1_hkdf_salt(context, wire_octets(salt), (int)salt.len) > 0) &&
		  EVP_PKEY_CTX_add1_hkdf_info(context, wire_octets(info), (int)info.len) > 0 &&
		  EVP_PKEY_derive(context, key_r, &size) > 0;

	EVP_PKEY_CTX_free(context);
	return ok;
}

bool algorithm_key_wrap(const struct cipher_algorithm *cipher, const uint8_t *key, bool wrap,
			struct slice in, struct buf *out)
{
	EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
	unsigned char *result = (unsigned char *)buf_reserve(out, in.len + cipher->block_size);
	int len = 0;
	bool ok = context != NULL && cipher->wrap != NULL && in.len > 0 &&
		  EVP_CipherInit_ex2(context, cipher->wrap(), key, NULL, wrap, NULL) > 0 &&
		  EVP_CipherUpdate(context, result, &len, wire_octets(in), (int)in.len) > 0 &&
		  len > 0;

	if (ok)
		buf_commit(out, (size_t)len);
	EVP_CIPHER_CTX_free(context);
	return ok;
}

struct block_cipher {
	EVP_CIPHER_CTX *context;
	bool *ok;
};

static void encrypt_blocks(const void *argument, size_t len, uint8_t *to, const uint8_t *from)
{
	const struct block_cipher *cipher = argument;
	int done = 0;

	if (EVP_EncryptUpdate(cipher->context, to, &done, from, (int)len) <= 0 ||
	    (size_t)done != len)
		*cipher->ok = false;
}

/* The mode is Nettle's, since OpenSSL's takes one block at a time, and so five times as long. */
bool algorithm_cfb_decrypt(const struct cipher_algorithm *cipher, const uint8_t *key,
			   const uint8_t *iv, struct buf *data)
{
	EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
	uint8_t *octets = (uint8_t *)data->data;
	uint8_t feedback[EVP_MAX_BLOCK_LENGTH];
	bool ok = context != NULL && data->len > 0 && data->len <= INT_MAX &&
		  EVP_EncryptInit_ex2(context, cipher->ecb(), key, NULL, NULL) > 0;

	memcpy(feedback, iv, cipher->block_size);
	if (ok)
		cfb_decrypt(&(struct block_cipher){context, &ok}, encrypt_blocks,
			    cipher->block_size, feedback, data->len, octets, octets);
	EVP_CIPHER_CTX_free(context);
	return ok;
}

bool algorithm_strip_sha1(struct buf *data)
{
	unsigned char digest[SHA1_SIZE];
	size_t len;

	if (data->len < SHA1_SIZE)
		return false;
	len = data->len - SHA1_SIZE;
	if (EVP_Digest(data->data, len, digest, NULL, EVP_sha1(), NULL) <= 0 ||
	    CRYPTO_memcmp(digest, data->data + len, SHA1_SIZE) != 0)
		return false;
	buf_truncate(data, len);
	return true;
}

bool aead_choose(unsigned cipher_id, unsigned aead_id, struct aead *aead_r)
{
	const struct cipher_algorithm *cipher = algorithm_cipher(cipher_id);

	*aead_r = (struct aead){0};
	if (cipher != NULL && aead_id == AEAD_OCB && cipher->ocb != NULL)
		*aead_r = (struct aead){cipher->ocb(), cipher->key_size, 15, NULL};
	else if (cipher != NULL && aead_id == AEAD_GCM && cipher->gcm != NULL)
		*aead_r = (struct aead){cipher->gcm(), cipher->key_size, 12, NULL};
	return aead_r->mode != NULL;
}

bool aead_start(struct aead *aead, const uint8_t *key, bool encrypt)
{
	EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();

	aead->context = context;
	return context != NULL &&
	       EVP_CipherInit_ex2(context, aead->mode, NULL, NULL, encrypt, NULL) > 0 &&
	       EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_IVLEN, (int)aead->nonce_size, NULL) >
		       0 &&
	       EVP_CipherInit_ex2(context, NULL, key, NULL, encrypt, NULL) > 0;
}

void aead_end(struct aead *aead)
{
	EVP_CIPHER_CTX_free(aead->context);
	aead->context = NULL;
}

static bool aead_run(struct aead *aead, const uint8_t *nonce, struct slice associated, char *data,
		     size_t len)
{
	EVP_CIPHER_CTX *context = aead->context;
	unsigned char *octets = (unsigned char *)data;
	int ignored;
	int done = 0;

	return len <= INT_MAX && EVP_CipherInit_ex2(context, NULL, NULL, nonce, -1, NULL) > 0 &&
	       EVP_CipherUpdate(context, NULL, &ignored, wire_octets(associated),
				(int)associated.len) > 0 &&
	       (len == 0 || EVP_CipherUpdate(context, octets, &done, octets, (int)len) > 0) &&
	       (EVP_CIPHER_CTX_is_encrypting(context) ||
		EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, AEAD_TAG_SIZE, data + len) >
			0) &&
	       EVP_CipherFinal_ex(context, octets + done, &ignored) > 0;
}

bool aead_open(struct aead *aead, const uint8_t *nonce, struct slice associated, char *data,
	       size_t len)
{
	return aead_run(aead, nonce, associated, data, len);
}

bool aead_seal(struct aead *aead, const uint8_t *nonce, struct slice associated, char *data,
	       size_t len)
{
	return aead_run(aead, nonce, associated, data, len) &&
	       EVP_CIPHER_CTX_ctrl(aead->context, EVP_CTRL_AEAD_GET_TAG, AEAD_TAG_SIZE,
				   data + len) > 0;
}
