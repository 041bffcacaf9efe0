/* Fuzzes OpenPGP reading. The input is keys, a Marker packet and a message; or any part of that. */
#include "crypto/engine/openpgp.h"
#include "crypto/engine/openpgp/certificate.h"
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/message.h"
#include "crypto/rfc9580/transfer.h"
#include "util/alloc.h"

#include <assert.h>

#define MARKER SLICE("\xca\x03PGP")
/* The size and type of an Argon2 specifier, which may rightly ask for gigabytes. */
#define ARGON2 SLICE("\x14\x04")
#define MAX_SIZE (64 * KIB)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* As an import would, but also for keys that it would refuse. */
static void take_key(struct key_records *records, struct slice key)
{
	struct pgp_certificate *certificate = pgp_certificate_parse(key, true);
	struct key_record record = {.kind = KEY_OPENPGP, .secret = true};
	struct certificate again = {0};
	struct buf written = {0};
	struct error error;

	if (certificate == NULL)
		return;
	pgp_certificate_name_record(certificate, &record);
	certificate_write(&certificate->structure, true, &written);
	assert(certificate_add(&again, buf_slice(&written)));
	assert(again.packet_count == certificate->structure.packet_count);
	if (slice_find(key, ARGON2) != SLICE_NONE ||
	    rfc9580_key_unlock(key, SLICE("passphrase"), &record.data, &error) != RFC9580_UNLOCKED)
		buf_set(&record.data, buf_slice(&written));
	key_records_put(records, &record);
	certificate_free(&again);
	buf_free(&written);
	pgp_certificate_free(certificate);
}

static void check(const struct verification *verification)
{
	for (size_t i = 0; i < verification->signatures.count; i++) {
		const struct signature *signature = &verification->signatures.items[i];

		assert((signature->outcome == SIGNATURE_VALID) ==
		       (signature->addresses.list.count > 0));
		assert(signature->outcome != SIGNATURE_VALID || signature->intact);
	}
}

static void read_message(struct keyring *keyring, struct slice message)
{
	struct decrypt_request request = {.ciphertext = message, .max_size = MAX_SIZE};
	struct verification verification = {0};
	struct rfc9580_content content;
	struct decryption decryption;
	struct buf copy = {0};
	struct error error;

	/* No message may bring about a passing failure, or it would never be answered. */
	assert(openpgp_decrypt(keyring, &request, &decryption, &error));
	assert(decryption.cleartext.len <= (decryption.outcome == DECRYPT_OK ? MAX_SIZE : 0));
	check(&decryption.verification);
	buf_add(&copy, message);
	if (rfc9580_content_read(&copy, MAX_SIZE, &content) == RFC9580_OK)
		assert(openpgp_verify_detached(keyring, buf_slice(&content.literal),
					       buf_slice(&content.signatures), &verification,
					       &error));
	check(&verification);
	verification_free(&verification);
	rfc9580_content_free(&content);
	decryption_free(&decryption);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct key_records records = {0};
	struct buf scratch = {0};
	struct slice input = slice_make(data, size);
	size_t split = MIN_OF(slice_find(input, MARKER), size);
	struct slice keys = slice_head(input, split);
	struct slice key;

	/* Reading the system's anchors would take nearly all the time. */
	setenv("SSL_CERT_FILE", "/dev/null", 0);
	while (packet_next_key(&keys, &key))
		take_key(&records, key);

	struct keyring *keyring =
		keyring_open(&(struct keyring_settings){.engine = KEYRING_BUILTIN}, &records);

	read_message(keyring,
		     split < size ? slice_skip(input, split) : armor_unwrap(input, &scratch));
	keyring_free(keyring);
	buf_free(&scratch);
	return 0;
}
