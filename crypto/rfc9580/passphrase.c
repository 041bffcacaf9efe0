/* String-to-key derivation, and the encryption of secret key material with its result. */
#include "crypto/rfc9580/passphrase.h"

#include "crypto/rfc9580/algorithm.h"
#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/wire.h"
#include "util/alloc.h"

#include <argon2.h>
#include <openssl/rand.h>

#define ARGON2_SALT_SIZE 16
/* RFC 9106 4, second choice: 3 passes in 4 lanes over 64 MiB. */
#define ARGON2_COSTS "\x03\x04\x10"

enum {
	USAGE_NONE = 0,
	USAGE_AEAD = 253,
	USAGE_CFB = 254
};
enum {
	S2K_SIMPLE = 0,
	S2K_SALTED = 1,
	S2K_ITERATED = 3,
	S2K_ARGON2 = 4
};

struct protection {
	unsigned usage;
	unsigned cipher;
	unsigned mode;
	struct slice s2k;
	struct slice iv;
};

static bool unsupported(struct error *error_r)
{
	return error_set(error_r, "the secret key is damaged, or protected in a way that is not "
				  "supported; export it with AES in OCB, GCM or CFB mode");
}

/* RFC 9580 3.7.1.4 */
static bool derive_argon2(struct unpack *in, struct slice passphrase, uint8_t *key_r, size_t size,
			  struct error *error_r)
{
	struct slice salt = unpack_raw(in, ARGON2_SALT_SIZE);
	uint32_t passes = unpack_u8(in);
	uint32_t lanes = unpack_u8(in);
	unsigned memory_log2 = unpack_u8(in);
	int status;

	if (!unpack_done(in))
		return unsupported(error_r);
	if (memory_log2 > RFC9580_MAX_ARGON2_MEMORY_LOG2 ||
	    passes << memory_log2 > 1U << RFC9580_MAX_ARGON2_WORK_LOG2)
		return error_set(error_r, "the secret key asks for too much memory or time to "
					  "unlock; export it with lower Argon2 costs");
	status = argon2id_hash_raw(passes, 1U << memory_log2, lanes, passphrase.data,
				   passphrase.len, salt.data, salt.len, key_r, size);
	if (status != ARGON2_OK)
		return error_set(error_r, "cannot run Argon2 over %u KiB for the passphrase: %s",
				 1U << memory_log2, argon2_error_message(status));
	return true;
}

/* Hashes `zeroes` zero octets, then `count` octets of `unit` repeated. */
static bool hash_repeated(const EVP_MD *digest, size_t zeroes, struct slice unit, size_t count,
			  uint8_t *digest_r)
{
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	bool ok = context != NULL && EVP_DigestInit_ex(context, digest, NULL) > 0;

	for (; ok && zeroes > 0; zeroes--)
		ok = EVP_DigestUpdate(context, "", 1) > 0;
	for (; ok && count > 0; count -= MIN_OF(count, unit.len))
		ok = EVP_DigestUpdate(context, unit.data, MIN_OF(count, unit.len)) > 0;
	ok = ok && EVP_DigestFinal_ex(context, digest_r, NULL) > 0;
	EVP_MD_CTX_free(context);
	return ok;
}

/* RFC 9580 3.7.1.1 to 3.7.1.3; weak hashes are ruled out by 9.5. */
static bool derive_hashed(unsigned type, struct unpack *in, struct slice passphrase, uint8_t *key_r,
			  size_t size)
{
	const struct hash_algorithm *hash = algorithm_hash(unpack_u8(in));
	uint8_t digest[EVP_MAX_MD_SIZE];
	struct buf unit = {0};
	size_t count = 0;
	bool ok;

	buf_add(&unit, unpack_raw(in, type == S2K_SIMPLE ? 0 : 8));
	buf_add(&unit, passphrase);
	if (type == S2K_ITERATED) {
		unsigned coded = unpack_u8(in);

		count = (size_t)(16 + (coded & 15)) << ((coded >> 4) + 6);
	}
	ok = hash != NULL && !hash->weak && unpack_done(in);
	for (size_t done = 0, round = 0; ok && done < size; round++) {
		size_t len = MIN_OF((size_t)EVP_MD_get_size(hash->digest()), size - done);

		ok = hash_repeated(hash->digest(), round, buf_slice(&unit), MAX_OF(count, unit.len),
				   digest);
		memcpy(key_r + done, digest, len);
		done += len;
	}
	wipe(digest, sizeof(digest));
	buf_free(&unit);
	return ok;
}

static bool derive(const struct protection *protection, struct slice passphrase, uint8_t *key_r,
		   struct error *error_r)
{
	size_t size = algorithm_cipher(protection->cipher)->key_size;
	struct unpack in = unpack_start(protection->s2k);
	unsigned type = unpack_u8(&in);

	if (type == S2K_ARGON2 && protection->usage == USAGE_AEAD)
		return derive_argon2(&in, passphrase, key_r, size, error_r);
	if (type != S2K_SIMPLE && type != S2K_SALTED && type != S2K_ITERATED)
		return unsupported(error_r);
	return derive_hashed(type, &in, passphrase, key_r, size) || unsupported(error_r);
}

/* Seals or opens `material` in place, and adds or removes its tag. */
static bool run_aead(enum packet_type type, const struct key_packet *key,
		     const struct protection *protection, const uint8_t *derived, bool seal,
		     struct buf *material)
{
	const uint8_t info[] = {0xc0 | type, 6, (uint8_t)protection->cipher,
				(uint8_t)protection->mode};
	uint8_t wrapping_key[CIPHER_KEY_MAX];
	struct buf associated = {0};
	struct aead aead;
	bool ok;

	pack_u8(&associated, info[0]);
	buf_add(&associated, key->public_body);
	if (seal)
		wire_pad(material, SLICE(""), AEAD_TAG_SIZE);
	ok = aead_choose(protection->cipher, protection->mode, &aead) &&
	     material->len > AEAD_TAG_SIZE &&
	     algorithm_hkdf(EVP_sha256(), slice_make(derived, aead.key_size), SLICE(""),
			    slice_make(info, sizeof(info)), wrapping_key, aead.key_size) &&
	     aead_start(&aead, wrapping_key, seal) &&
	     (seal ? aead_seal : aead_open)(&aead, wire_octets(protection->iv),
					    buf_slice(&associated), material->data,
					    material->len - AEAD_TAG_SIZE);
	if (ok && !seal)
		buf_truncate(material, material->len - AEAD_TAG_SIZE);
	aead_end(&aead);
	wipe(wrapping_key, sizeof(wrapping_key));
	buf_free(&associated);
	return ok;
}

static bool read_protection(struct unpack *in, struct protection *protection_r)
{
	const struct cipher_algorithm *cipher;
	struct unpack fields;
	struct aead aead;

	protection_r->usage = unpack_u8(in);
	fields = unpack_start(wire_counted(in));
	protection_r->cipher = unpack_u8(&fields);
	protection_r->mode = protection_r->usage == USAGE_AEAD ? unpack_u8(&fields) : 0;
	protection_r->s2k = wire_counted(&fields);
	protection_r->iv = fields.rest;
	cipher = algorithm_cipher(protection_r->cipher);
	if (fields.failed || cipher == NULL)
		return false;
	if (protection_r->usage == USAGE_AEAD)
		return aead_choose(protection_r->cipher, protection_r->mode, &aead) &&
		       protection_r->iv.len == aead.nonce_size;
	return protection_r->usage == USAGE_CFB && protection_r->iv.len == cipher->block_size;
}

static bool decrypt_material(enum packet_type type, const struct key_packet *key,
			     const struct protection *protection, const uint8_t *derived,
			     struct buf *material)
{
	if (protection->usage == USAGE_AEAD)
		return run_aead(type, key, protection, derived, false, material);
	return algorithm_cfb_decrypt(algorithm_cipher(protection->cipher), derived,
				     wire_octets(protection->iv), material) &&
	       algorithm_strip_sha1(material);
}

enum rfc9580_unlock_result passphrase_remove(enum packet_type type, const struct key_packet *key,
					     struct slice passphrase, struct buf *out,
					     struct error *error_r)
{
	enum rfc9580_unlock_result result = RFC9580_UNLOCK_FAILED;
	struct unpack in = unpack_start(key->secret);
	uint8_t derived[CIPHER_KEY_MAX];
	struct protection protection;
	struct buf material = {0};

	if (!read_protection(&in, &protection)) {
		unsupported(error_r);
	} else if (derive(&protection, passphrase, derived, error_r)) {
		buf_add(&material, in.rest);
		if (decrypt_material(type, key, &protection, derived, &material)) {
			pack_u8(out, USAGE_NONE);
			buf_add(out, buf_slice(&material));
			result = RFC9580_UNLOCKED;
		} else {
			error_set(error_r, "wrong passphrase");
			result = RFC9580_WRONG_PASSPHRASE;
		}
	}
	wipe(derived, sizeof(derived));
	buf_free(&material);
	return result;
}

static void write_protection(struct buf *out, const struct protection *protection)
{
	pack_u8(out, USAGE_AEAD);
	pack_u8(out, (uint8_t)(3 + protection->s2k.len + protection->iv.len));
	pack_u8(out, (uint8_t)protection->cipher);
	pack_u8(out, (uint8_t)protection->mode);
	pack_u8(out, (uint8_t)protection->s2k.len);
	buf_add(out, protection->s2k);
	buf_add(out, protection->iv);
}

bool passphrase_apply(enum packet_type type, const struct key_packet *key, struct slice passphrase,
		      struct buf *out, struct error *error_r)
{
	struct protection protection = {
		.usage = USAGE_AEAD, .cipher = CIPHER_AES_256, .mode = AEAD_OCB};
	uint8_t salt[ARGON2_SALT_SIZE];
	uint8_t nonce[AEAD_NONCE_MAX];
	uint8_t derived[CIPHER_KEY_MAX];
	struct buf s2k = {0};
	struct buf material = {0};
	bool ok;

	if (RAND_bytes(salt, sizeof(salt)) <= 0 || RAND_bytes(nonce, sizeof(nonce)) <= 0)
		return error_set(error_r, "OpenSSL has no random numbers");
	pack_u8(&s2k, S2K_ARGON2);
	buf_add(&s2k, slice_make(salt, sizeof(salt)));
	buf_add(&s2k, SLICE(ARGON2_COSTS));
	protection.s2k = buf_slice(&s2k);
	protection.iv = slice_make(nonce, sizeof(nonce));
	buf_add(&material, slice_skip(key->secret, 1));
	ok = derive(&protection, passphrase, derived, error_r) &&
	     (run_aead(type, key, &protection, derived, true, &material) ||
	      error_set(error_r, "OpenSSL cannot encrypt with AES-256 in OCB mode"));
	if (ok) {
		write_protection(out, &protection);
		buf_add(out, buf_slice(&material));
	}
	wipe(derived, sizeof(derived));
	buf_free(&material);
	buf_free(&s2k);
	return ok;
}
