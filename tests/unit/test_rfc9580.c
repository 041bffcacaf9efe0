/*
 * Decryption, verification and key handling: on RFC 9580 Appendix A, and on the fuzzer's seeds,
 * which OpenPGP.js made and which each hold a secret key, a Marker packet and a message.
 */
#include "crypto/engine/openpgp.h"
#include "crypto/engine/openpgp/certificate.h"
#include "crypto/keys/import.h"
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/decrypt.h"
#include "crypto/rfc9580/signature.h"
#include "crypto/rfc9580/transfer.h"
#include "mime/lines.h"
#include "util/alloc.h"
#include "util/file.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define SENTENCE "The ink is dry. "
#define CLEARTEXT SLICE(SENTENCE SENTENCE SENTENCE SENTENCE SENTENCE)

struct seed {
	struct buf file;
	struct slice key;
	struct slice message;
};

static struct error error;

static struct seed seed_load(const char *name)
{
	char *path = xasprintf("tests/fuzz/corpus/rfc9580/%s", name);
	struct seed seed = {0};

	assert_true(file_read(path, MIB, &seed.file, &error));
	seed.key = slice_head(buf_slice(&seed.file),
			      slice_find(buf_slice(&seed.file), SLICE("\xca\x03PGP")));
	seed.message = slice_skip(buf_slice(&seed.file), seed.key.len + 5);
	free(path);
	return seed;
}

static struct decryption open_message(struct slice keys, struct slice message)
{
	struct decrypt_request request = {.ciphertext = message, .max_size = MIB};
	struct key_import import = {0};
	struct decryption decryption;

	assert_true(key_import_file(&import, keys, &error));

	struct keyring *keyring = keyring_open(
		&(struct keyring_settings){.engine = KEYRING_BUILTIN}, &import.records);

	assert_true(openpgp_decrypt(keyring, &request, &decryption, &error));
	keyring_free(keyring);
	return decryption;
}

static void assert_opens(struct slice keys, struct slice message, struct slice expected)
{
	struct decryption decryption = open_message(keys, message);

	assert_int_equal(decryption.outcome, DECRYPT_OK);
	assert_true(slice_equal(buf_slice(&decryption.cleartext), expected));
	decryption_free(&decryption);
}

/* Opens the seed's message, and returns its session key. */
static struct rfc9580_session_key session_key_of(const struct seed *seed)
{
	struct decryption decryption = open_message(seed->key, seed->message);
	struct slice packed = buf_slice(&decryption.session_key);
	struct rfc9580_session_key key = {.cipher = (uint8_t)packed.data[0],
					  .size = packed.len - 1};

	assert_true(slice_equal(buf_slice(&decryption.cleartext), CLEARTEXT));
	memcpy(key.key, packed.data + 1, key.size);
	decryption_free(&decryption);
	return key;
}

static bool is_signed_by(struct slice key, const struct rfc9580_content *content)
{
	struct pgp_certificate *certificate = pgp_certificate_parse(key, false);
	struct slice rest = buf_slice(&content->signatures);
	struct signature_packet signature;
	struct packet packet;

	assert_true(packet_next(&rest, &packet));
	assert_true(signature_packet_parse(packet.body, &signature));

	const struct pgp_key *signer =
		pgp_certificate_find_key(certificate, signature.issuer_key_id);
	bool fits = signature_packet_fits(&signature, signer->packet, buf_slice(&content->literal));

	pgp_certificate_free(certificate);
	return fits;
}

static void test_each_algorithm_decrypts_and_verifies(void **state)
{
	static const char *const names[] = {"x25519-ocb", "x448-gcm",	   "rsa-hidden",
					    "p256",	  "x25519-seipd1", "signing-subkey"};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		struct seed seed = seed_load(names[i]);
		struct rfc9580_session_key key = session_key_of(&seed);
		struct rfc9580_encrypted encrypted;
		struct rfc9580_content content;

		rfc9580_encrypted_parse(seed.message, &encrypted);
		assert_int_equal(rfc9580_decrypt(&encrypted, &key, MIB, &content), RFC9580_OK);
		assert_true(is_signed_by(seed.key, &content));
		buf_add_char(&content.literal, '!');
		assert_false(is_signed_by(seed.key, &content));
		buf_set(&content.literal, CLEARTEXT);
		/* The digest still fits, so only the public-key operation can notice. */
		buf_splice(&content.signatures, content.signatures.len - 8, 8, SLICE("tampered"));
		assert_false(is_signed_by(seed.key, &content));
		rfc9580_content_free(&content);
		buf_free(&seed.file);
	}
}

static void test_no_changed_or_shortened_container_gives_cleartext(void **state)
{
	static const char *const names[] = {"x25519-ocb", "x25519-seipd1", "v4-curve25519"};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		struct seed seed = seed_load(names[i]);
		struct rfc9580_session_key key = session_key_of(&seed);
		struct rfc9580_encrypted encrypted;
		struct rfc9580_content content;
		struct buf body = {0};

		rfc9580_encrypted_parse(seed.message, &encrypted);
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
		buf_free(&seed.file);
	}
}

static void test_a_random_key_shows_nothing_even_if_it_fits(void **state)
{
	struct seed seed = seed_load("x25519-seipd1");
	struct rfc9580_session_key key = session_key_of(&seed);
	struct rfc9580_encrypted encrypted;
	struct rfc9580_content content;

	(void)state;
	key.random = true;
	rfc9580_encrypted_parse(seed.message, &encrypted);
	assert_int_equal(rfc9580_decrypt(&encrypted, &key, MIB, &content), RFC9580_DAMAGED);
	assert_int_equal(content.literal.len, 0);
	buf_free(&seed.file);
}

static void write_public(struct slice key, struct buf *out)
{
	struct certificate certificate = {0};

	assert_true(certificate_add(&certificate, key));
	certificate_write(&certificate, false, out);
	certificate_free(&certificate);
}

static void test_a_certificate_opens_nothing_and_displaces_no_secret(void **state)
{
	struct seed seed = seed_load("rsa-hidden");
	struct buf keys = {0};

	(void)state;
	write_public(seed.key, &keys);

	struct decryption decryption = open_message(buf_slice(&keys), seed.message);

	assert_int_equal(decryption.outcome, DECRYPT_NO_KEY);
	buf_splice(&keys, 0, 0, seed.key);
	assert_opens(buf_slice(&keys), seed.message, CLEARTEXT);
	decryption_free(&decryption);
	buf_free(&keys);
	buf_free(&seed.file);
}

static void test_a_locked_key_needs_its_passphrase(void **state)
{
	static const char *const names[] = {"locked-cfb", "locked-aead"};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		struct seed seed = seed_load(names[i]);
		struct buf key = {0};

		assert_int_equal(rfc9580_key_unlock(seed.key, SLICE("guess"), &key, &error),
				 RFC9580_WRONG_PASSPHRASE);
		assert_int_equal(key.len, 0);
		assert_int_equal(rfc9580_key_unlock(seed.key, SLICE("passphrase"), &key, &error),
				 RFC9580_UNLOCKED);
		assert_opens(buf_slice(&key), seed.message, CLEARTEXT);
		buf_free(&key);
		buf_free(&seed.file);
	}
}

static struct buf read_appendix(const char *name)
{
	const char *root = getenv("VECTORS") != NULL ? getenv("VECTORS") : "../shared/vectors";
	char *path = xasprintf("%s/keys/openpgp/rfc9580/%s.asc", root, name);
	struct buf text = {0};
	struct buf packets = {0};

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
	struct rfc9580_content content;
	struct buf derived = {0}, text = {0};

	(void)state;
	write_public(buf_slice(&secret), &derived);
	assert_true(slice_equal(buf_slice(&derived), buf_slice(&certificate)));

	assert_int_equal(rfc9580_content_read(&inline_signed, MIB, &content), RFC9580_OK);
	/* It is a text signature, and its literal has LF line ends. */
	mime_add_crlf(&text, buf_slice(&content.literal));
	buf_set(&content.literal, buf_slice(&text));
	assert_true(is_signed_by(buf_slice(&certificate), &content));

	assert_opens(buf_slice(&secret), buf_slice(&encrypted), SLICE("Hello, world!"));
	rfc9580_content_free(&content);
	buf_free(&text);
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
		cmocka_unit_test(test_a_random_key_shows_nothing_even_if_it_fits),
		cmocka_unit_test(test_a_certificate_opens_nothing_and_displaces_no_secret),
		cmocka_unit_test(test_a_locked_key_needs_its_passphrase),
		cmocka_unit_test(test_appendix_a),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
