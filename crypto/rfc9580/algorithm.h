/* OpenPGP's hashes and ciphers (RFC 9580 9) in OpenSSL's terms. */
#ifndef CRYPTO_RFC9580_ALGORITHM_H
#define CRYPTO_RFC9580_ALGORITHM_H

#include "util/buf.h"

#include <openssl/evp.h>

#define AEAD_TAG_SIZE 16
#define AEAD_NONCE_MAX 15
#define CIPHER_KEY_MAX 32
#define SHA1_SIZE 20

enum {
	HASH_MD5 = 1,
	HASH_SHA256 = 8,
	HASH_SHA512 = 10,
	CIPHER_AES_128 = 7,
	CIPHER_AES_256 = 9,
	AEAD_OCB = 2,
	AEAD_GCM = 3,
};

struct hash_algorithm {
	unsigned id;
	/* RFC 9580 9.5: MD5, SHA-1 and RIPEMD-160. */
	bool weak;
	const char *name;
	/* RFC 3156 5 */
	const char *micalg;
	const EVP_MD *(*digest)(void);
	/* In a version 6 signature, which the weak ones cannot make. */
	size_t salt_size;
};

/* A mode that OpenSSL lacks for the cipher is NULL. */
struct cipher_algorithm {
	unsigned id;
	size_t key_size;
	size_t block_size;
	const EVP_CIPHER *(*ecb)(void);
	const EVP_CIPHER *(*ocb)(void);
	const EVP_CIPHER *(*gcm)(void);
	const EVP_CIPHER *(*wrap)(void);
};

struct aead {
	const EVP_CIPHER *mode;
	size_t key_size;
	size_t nonce_size;
	EVP_CIPHER_CTX *context;
};

/* NULL for an ID that is not supported. */
const struct hash_algorithm *algorithm_hash(unsigned id);
const struct cipher_algorithm *algorithm_cipher(unsigned id);

/* The key size of any cipher of RFC 9580 9.3, supported here or not; 0 for another ID. */
size_t algorithm_key_size(unsigned cipher_id);

/* HKDF (RFC 5869); `salt` may be empty. */
bool algorithm_hkdf(const EVP_MD *digest, struct slice secret, struct slice salt, struct slice info,
		    uint8_t *key_r, size_t size);

/* Wraps or unwraps a key with AES (RFC 3394). Appends to `out`; false if the check fails. */
bool algorithm_key_wrap(const struct cipher_algorithm *cipher, const uint8_t *key, bool wrap,
			struct slice in, struct buf *out);

/* Decrypts `data` in place, in CFB mode. */
bool algorithm_cfb_decrypt(const struct cipher_algorithm *cipher, const uint8_t *key,
			   const uint8_t *iv, struct buf *data);

/* Whether `data` ends with the SHA-1 of all before it. If so, that is cut off. */
bool algorithm_strip_sha1(struct buf *data);

/* Fills in mode and sizes. False if the pair of IDs is not supported. */
bool aead_choose(unsigned cipher_id, unsigned aead_id, struct aead *aead_r);
/* Sets the key. Whatever it returns, call aead_end(). */
bool aead_start(struct aead *aead, const uint8_t *key, bool encrypt);
void aead_end(struct aead *aead);

/* Both work in place on `len` bytes, which the tag follows. */
bool aead_open(struct aead *aead, const uint8_t *nonce, struct slice associated, char *data,
	       size_t len);
bool aead_seal(struct aead *aead, const uint8_t *nonce, struct slice associated, char *data,
	       size_t len);

#endif
