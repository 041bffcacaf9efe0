/* Key files and CMS. An input is a key file, the word "MESSAGE:", and a message for those keys. */
#include "crypto/engine/smime.h"
#include "crypto/keys/import.h"
#include "crypto/keys/inventory.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_reason(void *context, const char *why)
{
	(void)context;
	if (strncmp(why, "the OpenPGP key ", strlen("the OpenPGP key ")) != 0)
		abort();
}

static void read_message(struct keyring *keyring, struct slice cms)
{
	struct decrypt_request request = {.ciphertext = cms, .max_size = MIB};
	struct verification verification = {0};
	struct decryption decryption = {0};
	struct buf content = {0};
	struct error error;

	if (!smime_decrypt(keyring, &request, &decryption, &error) ||
	    (decryption.outcome != DECRYPT_OK && decryption.cleartext.len > 0))
		abort();
	smime_verify_opaque(keyring, cms, 0, &content, &verification);
	smime_verify_detached(keyring, SLICE("text"), cms, 0, &verification);
	for (size_t i = 0; i < verification.signatures.count; i++) {
		const struct signature *signature = &verification.signatures.items[i];

		if (signature->outcome == SIGNATURE_VALID && !signature->intact)
			abort();
	}
	verification_free(&verification);
	decryption_free(&decryption);
	buf_free(&content);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice input = slice_make(data, size), separator = SLICE("MESSAGE:");
	size_t split = slice_find(input, separator);
	struct keyring_settings settings = {.engine = KEYRING_BUILTIN};
	struct key_import import = {.skipped = check_reason};
	struct inventory inventory = {0};
	struct error error;

	/* Parsing the system's anchors would take nearly all the time. */
	setenv("SSL_CERT_FILE", "/dev/null", 0);
	key_import_file(&import, slice_head(input, split), &error);

	struct keyring *keyring = keyring_open(&settings, &import.records);

	inventory_add_records(&inventory, keyring);
	read_message(keyring, slice_skip(slice_skip(input, split), separator.len));
	inventory_free(&inventory);
	keyring_free(keyring);
	return 0;
}
