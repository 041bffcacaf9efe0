/*
 * Decryption, verification and key handling: on RFC 9580 Appendix A, and on the fuzzer's seeds,
 * which OpenPGP.js made and which each hold a secret key, a Marker packet and a message.
 */
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/decrypt.h"
#include "crypto/rfc9580/transfer.h"
#include "crypto/rfc9580/verify.h"
#include "util/alloc.h"
#include "util/file.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define SENTENCE "The ink is dry. "
#define CLEARTEXT SLICE(SENTENCE SENTENCE SENTENCE SENTENCE SENTENCE)
#define FAR_FUTURE 4000000000

struct seed {
	struct buf file;
	struct slice key;
	struct slice message;
	struct rfc9580_keyset *keyset;
};

static struct seed seed_load(const char *name)
{
	char *path = xasprintf("tests/fuzz/corpus/rfc9580/%s", name);
	struct seed seed = {.keyset = rfc9580_keyset_new()};
	struct error error;

	assert_true(file_read(path, MIB, &seed.file, &error));
	seed.key = slice_head(buf_slice(&seed.file),
			      slice_find(buf_slice(&seed.file), SLICE("\xca\x03PGP")));
	seed.message = slice_skip(buf_slice(&seed.file), seed.key.len + 5);
	assert_true(rfc9580_keyset_add(seed.keyset, seed.key));
	free(path);
	return seed;
}

static void seed_free(struct seed *seed)
{
	buf_free(&seed->file);
	rfc9580_keyset_free(seed->keyset);
}

static enum rfc9580_result open_message(struct rfc9580_keyset *keyset, struct slice message,
					struct rfc9580_content *content_r)
{
	struct rfc9580_encrypted encrypted;
	struct rfc9580_session_key key;
	struct slice recipient;
	enum rfc9580_result result = rfc9580_encrypted_parse(message, &encrypted);

	*content_r = (struct rfc9580_content){0};
	if (result == RFC9580_OK)
		result = rfc9580_session_key_recover(keyset, &encrypted, &key, &recipient);
	return result == RFC9580_OK ? rfc9580_decrypt(&encrypted, &key, MIB, content_r) : result;
}

static enum rfc9580_verdict verdict_of(struct rfc9580_keyset *keyset,
				       const struct rfc9580_content *content)
{
	struct slice rest = buf_slice(&content->signatures);
	struct rfc9580_verification verification;
	struct packet packet;

	assert_true(packet_next(&rest, &packet));
	rfc9580_verify(keyset, packet.body, buf_slice(&content->literal), SLICE(""), FAR_FUTURE,
		       &verification);
	return verification.verdict;
}

static void assert_opens(struct rfc9580_keyset *keyset, struct slice message, struct slice expected)
{
	struct rfc9580_content content;

	assert_int_equal(open_message(keyset, message, &content), RFC9580_OK);
	assert_true(slice_equal(buf_slice(&content.literal), expected));
	rfc9580_content_free(&content);
}

static void test_each_algorithm_decrypts_and_verifies(void **state)
{
	static const char *const names[] = {"x25519-ocb", "x448-gcm",	   "rsa-hidden",
					    "p256",	  "x25519-seipd1", "signing-subkey"};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		struct seed seed = seed_load(names[i]);
		struct rfc9580_content content;

		assert_int_equal(open_message(seed.keyset, seed.message, &content), RFC9580_OK);
		assert_true(slice_equal(buf_slice(&content.literal), CLEARTEXT));
		assert_int_equal(verdict_of(seed.keyset, &content), RFC9580_SIGNATURE_VALID);
		buf_add_char(&content.literal, '!');
		assert_int_equal(verdict_of(seed.keyset, &content), RFC9580_SIGNATURE_MISMATCH);
		buf_set(&content.literal, CLEARTEXT);
		/* The digest still fits, so only the public-key operation can notice. */
		buf_splice(&content.signatures, content.signatures.len - 8, 8, SLICE("tampered"));
		assert_int_equal(verdict_of(seed.keyset, &content), RFC9580_SIGNATURE_MISMATCH);
		rfc9580_content_free(&content);
		seed_free(&seed);
	}
}

static void test_no_changed_or_shortened_container_gives_cleartext(void **state)
{
	static const char *const names[] = {"x25519-ocb", "x25519-seipd1", "v4-curve25519"};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		struct seed seed = seed_load(names[i]);
		struct rfc9580_encrypted encrypted;
		struct rfc9580_content content;
		struct rfc9580_session_key key;
		struct slice recipient;
		struct buf body = {0};

		assert_opens(seed.keyset, seed.message, CLEARTEXT);
		rfc9580_encrypted_parse(seed.message, &encrypted);
		rfc9580_session_key_recover(seed.keyset, &encrypted, &key, &recipient);
		packet_append_body(&body, &encrypted.data);
		for (size_t at = 1; at < body.len; at++) {
			body.data[at] ^= 1;
			encrypted.data.body = buf_slice(&body);
			assert_int_not_equal(rfc9580_decrypt(&encrypted, &key, MIB, &content),
					     RFC9580_OK);
			assert_int_equal(content.literal.len, 0);
			body.data[at] ^= 1;
			encrypted.data.body.len = at;
			assert_int_not_equal(rfc9580_decrypt(&encrypted, &key, MIB, &content),
					     RFC9580_OK);
			assert_int_equal(content.literal.len, 0);
		}
		buf_free(&body);
		seed_free(&seed);
	}
}

static void test_a_certificate_opens_nothing(void **state)
{
	struct seed seed = seed_load("rsa-hidden");
	struct rfc9580_keyset *keyset = rfc9580_keyset_new();
	struct rfc9580_content content;
	struct buf certificate = {0};
	struct buf merged = {0};

	(void)state;
	assert_true(rfc9580_key_public(seed.key, &certificate));
	assert_true(rfc9580_keyset_add(keyset, buf_slice(&certificate)));
	assert_int_equal(open_message(keyset, seed.message, &content), RFC9580_NO_KEY);

	assert_true(rfc9580_key_merge(seed.key, buf_slice(&certificate), &merged));
	assert_true(rfc9580_keyset_add(keyset, buf_slice(&merged)));
	assert_opens(keyset, seed.message, CLEARTEXT);
	buf_free(&certificate);
	buf_free(&merged);
	rfc9580_keyset_free(keyset);
	seed_free(&seed);
}

static void test_a_locked_key_needs_its_passphrase(void **state)
{
	static const char *const names[] = {"locked-cfb", "locked-aead"};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		struct seed seed = seed_load(names[i]);
		struct rfc9580_content content;
		struct buf key = {0};
		struct error error;

		assert_int_equal(open_message(seed.keyset, seed.message, &content), RFC9580_NO_KEY);
		assert_int_equal(rfc9580_key_unlock(seed.key, SLICE("guess"), &key, &error),
				 RFC9580_WRONG_PASSPHRASE);
		assert_int_equal(key.len, 0);
		assert_int_equal(rfc9580_key_unlock(seed.key, SLICE("passphrase"), &key, &error),
				 RFC9580_UNLOCKED);
		assert_true(rfc9580_keyset_add(seed.keyset, buf_slice(&key)));
		assert_opens(seed.keyset, seed.message, CLEARTEXT);
		buf_free(&key);
		seed_free(&seed);
	}
}

static struct buf read_appendix(const char *name)
{
	const char *root = getenv("VECTORS") != NULL ? getenv("VECTORS") : "../shared/vectors";
	char *path = xasprintf("%s/keys/openpgp/rfc9580/%s.asc", root, name);
	struct buf text = {0};
	struct buf packets = {0};
	struct error error;

	if (file_read(path, MIB, &text, &error))
		armor_unwrap(buf_slice(&text), &packets);
	free(path);
	buf_free(&text);
	if (packets.len == 0) {
		print_message("%s; set VECTORS to the folder of test vectors\n", error.text);
		skip();
	}
	return packets;
}

static void test_appendix_a(void **state)
{
	struct buf certificate = read_appendix("A.3-v6.pub");
	struct buf secret = read_appendix("A.4-v6.sec");
	struct buf inline_signed = read_appendix("A.7-inline-signed");
	struct buf encrypted = read_appendix("A.8-x25519-ocb");
	struct rfc9580_keyset *keyset = rfc9580_keyset_new();
	struct rfc9580_content content;
	struct buf derived = {0};

	(void)state;
	assert_true(rfc9580_key_public(buf_slice(&secret), &derived));
	assert_true(slice_equal(buf_slice(&derived), buf_slice(&certificate)));

	assert_int_equal(rfc9580_content_read(&inline_signed, MIB, &content), RFC9580_OK);
	assert_int_equal(verdict_of(keyset, &content), RFC9580_SIGNATURE_NO_KEY);
	assert_true(rfc9580_keyset_add(keyset, buf_slice(&certificate)));
	assert_int_equal(verdict_of(keyset, &content), RFC9580_SIGNATURE_VALID);

	assert_true(rfc9580_keyset_add(keyset, buf_slice(&secret)));
	assert_opens(keyset, buf_slice(&encrypted), SLICE("Hello, world!"));
	rfc9580_content_free(&content);
	rfc9580_keyset_free(keyset);
	buf_free(&certificate);
	buf_free(&secret);
	buf_free(&encrypted);
	buf_free(&derived);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_each_algorithm_decrypts_and_verifies),
		cmocka_unit_test(test_no_changed_or_shortened_container_gives_cleartext),
		cmocka_unit_test(test_a_certificate_opens_nothing),
		cmocka_unit_test(test_a_locked_key_needs_its_passphrase),
		cmocka_unit_test(test_appendix_a),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
