/* Which OpenPGP certificate is encrypted to, and what a keyring remembers between operations. */
#include "crypto/engine/openpgp.h"
#include "crypto/keys/import.h"
#include "crypto/keys/make.h"
#include "crypto/rfc9580/packet.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define ALICE "alice@example.org"
#define BOB "bob@example.org"
#define TEXT SLICE("The ink is dry.")

struct person {
	struct buf secret_key;
	struct buf certificate;
};

static struct person alice, bob, impostor;
static struct error error;

/* Imports the buffers up to a NULL. */
static struct keyring *keyring_of(const struct buf *first, ...)
{
	struct keyring_settings settings = {.engine = KEYRING_BUILTIN};
	struct key_import import = {0};
	va_list files;

	va_start(files, first);
	for (const struct buf *file = first; file != NULL; file = va_arg(files, const struct buf *))
		assert_true(key_import_file(&import, buf_slice(file), &error));
	va_end(files);
	return keyring_open(&settings, &import.records);
}

static void make_person(const char *address, struct person *person)
{
	assert_true(key_generate(NULL, address, &person->secret_key, &error));

	struct keyring *keyring = keyring_of(&person->secret_key, NULL);

	assert_true(
		openpgp_own_certificate(keyring, slice_of(address), &person->certificate, &error));
	keyring_free(keyring);
}

static int make_people(void **state)
{
	(void)state;
	make_person(ALICE, &alice);
	make_person(BOB, &bob);
	make_person(ALICE, &impostor);
	return 0;
}

static int free_people(void **state)
{
	struct person *people[] = {&alice, &bob, &impostor};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(people); i++) {
		buf_free(&people[i]->secret_key);
		buf_free(&people[i]->certificate);
	}
	return 0;
}

/* Bob signs and encrypts to Alice. Frees `keyring`. */
static struct buf write_to_alice(struct keyring *keyring, const struct person *learned)
{
	struct recipient recipient = {SLICE(ALICE), buf_slice(&learned->certificate)};
	struct encrypt_request request = {SLICE(BOB), &recipient, 1, TEXT, .sign = true};
	struct buf message = {0};

	assert_true(openpgp_encrypt(keyring, &request, &message, &error));
	keyring_free(keyring);
	return message;
}

/* Frees `keyring`. */
static struct decryption decrypt(struct keyring *keyring, const struct buf *message,
				 struct slice session_key)
{
	struct decrypt_request request = {
		.ciphertext = buf_slice(message), .session_key = session_key, .max_size = MIB};
	struct decryption decryption;

	assert_true(openpgp_decrypt(keyring, &request, &decryption, &error));
	keyring_free(keyring);
	return decryption;
}

static bool can_read(const struct person *person, const struct buf *message)
{
	struct decryption decryption =
		decrypt(keyring_of(&person->secret_key, NULL), message, SLICE(""));
	bool read = slice_equal(buf_slice(&decryption.cleartext), TEXT);

	decryption_free(&decryption);
	return read;
}

/* Frees `keyring`. */
static bool has_wanted(struct keyring *keyring, const struct buf *wanted)
{
	bool found;

	assert_true(keyring_has_wanted(keyring, buf_slice(wanted), &found, &error));
	keyring_free(keyring);
	return found;
}

static void an_autocrypt_certificate_has_five_public_packets(void **state)
{
	static const enum packet_type expected[] = {PACKET_PUBLIC_KEY, PACKET_USER_ID,
						    PACKET_SIGNATURE, PACKET_PUBLIC_SUBKEY,
						    PACKET_SIGNATURE};
	struct slice rest = buf_slice(&alice.certificate);
	struct packet packet;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(expected); i++) {
		assert_true(packet_next(&rest, &packet));
		assert_int_equal(packet.type, expected[i]);
	}
	assert_int_equal(rest.len, 0);
}

static void a_learned_certificate_never_displaces_an_accepted_one(void **state)
{
	struct buf message =
		write_to_alice(keyring_of(&bob.secret_key, &alice.certificate, NULL), &impostor);

	(void)state;
	assert_true(can_read(&alice, &message));
	assert_true(can_read(&bob, &message));
	assert_false(can_read(&impostor, &message));
	buf_free(&message);
}

static bool can_encrypt_to(struct keyring *keyring, const struct recipient *recipient)
{
	struct recipient_key key;
	bool usable;

	assert_true(openpgp_recipient_key(keyring, recipient, &key, &error));
	usable = key.fingerprint.len > 0;
	buf_free(&key.fingerprint);
	return usable;
}

static void only_its_own_later_copy_stands_in_for_an_unusable_certificate(void **state)
{
	struct slice rest = buf_slice(&alice.certificate);
	struct buf without_subkey = {0};
	struct packet packet;

	(void)state;
	while (packet_next(&rest, &packet) && packet.type != PACKET_PUBLIC_SUBKEY)
		buf_add(&without_subkey, packet.raw);

	struct keyring *keyring = keyring_of(&without_subkey, NULL);
	struct recipient recipient = {SLICE(ALICE), buf_slice(&impostor.certificate)};

	assert_false(can_encrypt_to(keyring, &recipient));
	recipient.learned = buf_slice(&alice.certificate);
	assert_true(can_encrypt_to(keyring, &recipient));
	keyring_free(keyring);
	buf_free(&without_subkey);
}

static void a_learned_certificate_verifies_nothing(void **state)
{
	struct keyring *signer = keyring_of(&alice.secret_key, NULL);
	struct keyring *reader = keyring_of(&bob.secret_key, NULL);
	struct recipient recipient = {SLICE(ALICE), buf_slice(&alice.certificate)};
	struct verification verification = {0};
	struct buf signature = {0};
	const char *micalg;

	(void)state;
	assert_true(openpgp_sign(signer, SLICE(ALICE), TEXT, true, &signature, &micalg, &error));
	assert_true(can_encrypt_to(reader, &recipient));
	assert_true(openpgp_verify_detached(reader, TEXT, buf_slice(&signature), &verification,
					    &error));
	assert_int_equal(verification.signatures.count, 1);
	assert_int_equal(verification.signatures.items[0].outcome, SIGNATURE_UNKNOWN_KEY);
	assert_false(has_wanted(keyring_of(&impostor.certificate, NULL), &verification.wanted));
	assert_true(has_wanted(keyring_of(&alice.certificate, NULL), &verification.wanted));
	verification_free(&verification);
	buf_free(&signature);
	keyring_free(signer);
	keyring_free(reader);
}

static void a_missing_secret_key_is_noticed_when_it_comes(void **state)
{
	struct buf message = write_to_alice(keyring_of(&bob.secret_key, NULL), &alice);
	struct decryption failed = decrypt(keyring_of(NULL), &message, SLICE(""));

	(void)state;
	assert_int_equal(failed.outcome, DECRYPT_NO_KEY);
	assert_false(has_wanted(keyring_of(&impostor.secret_key, &alice.certificate, NULL),
				&failed.wanted));
	assert_true(has_wanted(keyring_of(&alice.secret_key, NULL), &failed.wanted));
	decryption_free(&failed);
	buf_free(&message);
}

static void a_session_key_spares_the_private_key(void **state)
{
	struct buf message = write_to_alice(keyring_of(&bob.secret_key, NULL), &alice);
	struct decryption first = decrypt(keyring_of(&alice.secret_key, NULL), &message, SLICE(""));
	struct decryption second =
		decrypt(keyring_of(NULL), &message, buf_slice(&first.session_key));

	(void)state;
	assert_true(slice_equal(buf_slice(&second.cleartext), TEXT));
	decryption_free(&first);
	decryption_free(&second);
	buf_free(&message);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_autocrypt_certificate_has_five_public_packets),
		cmocka_unit_test(a_learned_certificate_never_displaces_an_accepted_one),
		cmocka_unit_test(only_its_own_later_copy_stands_in_for_an_unusable_certificate),
		cmocka_unit_test(a_learned_certificate_verifies_nothing),
		cmocka_unit_test(a_missing_secret_key_is_noticed_when_it_comes),
		cmocka_unit_test(a_session_key_spares_the_private_key),
	};

	return cmocka_run_group_tests(tests, make_people, free_people);
}
