/*
 * Signs and encrypts the benchmark's mail, far faster than a gpg or openssl process a message
 * would. Payloads come on stdin and ciphertexts go to stdout, each behind a 32-bit length.
 *
 *	protect openpgp KEYRING SIGNER RECIPIENT
 *	protect smime SIGNER-KEY SIGNER-CERTIFICATE RECIPIENT-CERTIFICATE
 *
 * With `open` in place of `openpgp` it goes the other way, as the peer that does only cryptography.
 */
#include "util/file.h"
#include "util/log.h"
#include "util/pack.h"

#include <openssl/cms.h>
#include <openssl/pem.h>
#include <rnp/rnp.h>
#include <unistd.h>

#define REQUIRE(condition) ((condition) ? (void)0 : log_fatal("failed: %s", #condition))

struct keys {
	rnp_ffi_t ffi;
	rnp_key_handle_t signer;
	rnp_key_handle_t recipient;
	EVP_PKEY *key;
	X509 *certificate;
	STACK_OF(X509) * recipients;
};

static void load_openpgp(struct keys *keys, char **names)
{
	rnp_input_t input;

	REQUIRE(rnp_ffi_create(&keys->ffi, "GPG", "GPG") == 0);
	REQUIRE(rnp_input_from_path(&input, names[0]) == 0);
	REQUIRE(rnp_import_keys(keys->ffi, input,
				RNP_LOAD_SAVE_PUBLIC_KEYS | RNP_LOAD_SAVE_SECRET_KEYS, NULL) == 0);
	REQUIRE(rnp_locate_key(keys->ffi, "fingerprint", names[1], &keys->signer) == 0);
	REQUIRE(rnp_locate_key(keys->ffi, "fingerprint", names[2], &keys->recipient) == 0);
	rnp_input_destroy(input);
}

static void protect_openpgp(const struct keys *keys, struct slice payload, struct buf *out)
{
	rnp_op_encrypt_t operation;
	rnp_output_t output;
	rnp_input_t input;
	uint8_t *bytes;
	size_t len;

	REQUIRE(rnp_input_from_memory(&input, (const uint8_t *)payload.data, payload.len, false) ==
		0);
	REQUIRE(rnp_output_to_memory(&output, 0) == 0);
	REQUIRE(rnp_op_encrypt_create(&operation, keys->ffi, input, output) == 0);
	REQUIRE(rnp_op_encrypt_add_recipient(operation, keys->recipient) == 0);
	REQUIRE(rnp_op_encrypt_add_signature(operation, keys->signer, NULL) == 0);
	REQUIRE(rnp_op_encrypt_set_compression(operation, "Uncompressed", 0) == 0);
	REQUIRE(rnp_op_encrypt_set_armor(operation, true) == 0);
	REQUIRE(rnp_op_encrypt_execute(operation) == 0);
	REQUIRE(rnp_output_memory_get_buf(output, &bytes, &len, false) == 0);
	pack_bytes(out, slice_make(bytes, len));
	rnp_op_encrypt_destroy(operation);
	rnp_output_destroy(output);
	rnp_input_destroy(input);
}

/* librnp fails the operation unless the signature is valid. */
static void open_openpgp(const struct keys *keys, struct slice ciphertext, struct buf *out)
{
	rnp_op_verify_t operation;
	rnp_output_t output;
	rnp_input_t input;
	uint8_t *bytes;
	size_t len;

	REQUIRE(rnp_input_from_memory(&input, (const uint8_t *)ciphertext.data, ciphertext.len,
				      false) == 0);
	REQUIRE(rnp_output_to_memory(&output, 0) == 0);
	REQUIRE(rnp_op_verify_create(&operation, keys->ffi, input, output) == 0);
	REQUIRE(rnp_op_verify_execute(operation) == 0);
	REQUIRE(rnp_op_verify_get_signature_count(operation, &len) == 0 && len == 1);
	REQUIRE(rnp_output_memory_get_buf(output, &bytes, &len, false) == 0);
	pack_bytes(out, slice_make(bytes, len));
	rnp_op_verify_destroy(operation);
	rnp_output_destroy(output);
	rnp_input_destroy(input);
}

static X509 *read_certificate(const char *path)
{
	BIO *file = BIO_new_file(path, "r");
	X509 *certificate = PEM_read_bio_X509(file, NULL, NULL, NULL);

	REQUIRE(certificate != NULL);
	BIO_free(file);
	return certificate;
}

static void load_smime(struct keys *keys, char **paths)
{
	BIO *file = BIO_new_file(paths[0], "r");

	keys->key = PEM_read_bio_PrivateKey(file, NULL, NULL, NULL);
	keys->certificate = read_certificate(paths[1]);
	keys->recipients = sk_X509_new_null();
	REQUIRE(keys->key != NULL &&
		sk_X509_push(keys->recipients, read_certificate(paths[2])) > 0);
	BIO_free(file);
}

static void protect_smime(const struct keys *keys, struct slice payload, struct buf *out)
{
	BIO *plain = BIO_new_mem_buf(payload.data, (int)payload.len);
	BIO *layer = BIO_new(BIO_s_mem());
	CMS_ContentInfo *signed_data =
		CMS_sign(keys->certificate, keys->key, NULL, plain, CMS_BINARY);
	CMS_ContentInfo *enveloped;
	unsigned char *der = NULL;
	int len;

	REQUIRE(signed_data != NULL && SMIME_write_CMS(layer, signed_data, NULL, CMS_CRLFEOL) == 1);
	enveloped = CMS_encrypt(keys->recipients, layer, EVP_aes_256_cbc(), CMS_BINARY);
	len = i2d_CMS_ContentInfo(enveloped, &der);
	REQUIRE(len > 0);
	pack_bytes(out, slice_make(der, (size_t)len));
	OPENSSL_free(der);
	CMS_ContentInfo_free(enveloped);
	CMS_ContentInfo_free(signed_data);
	BIO_free(layer);
	BIO_free(plain);
}

int main(int argc, char **argv)
{
	static struct keys keys;
	struct buf in = {0};
	struct buf out = {0};
	void (*work)(const struct keys *keys, struct slice in, struct buf *out);
	bool smime;

	REQUIRE(argc == 5);
	smime = strcmp(argv[1], "smime") == 0;
	work = smime			      ? protect_smime
	       : strcmp(argv[1], "open") == 0 ? open_openpgp
					      : protect_openpgp;
	(smime ? load_smime : load_openpgp)(&keys, argv + 2);
	while (fd_read_exactly(STDIN_FILENO, 4, &in)) {
		struct unpack head = unpack_start(buf_slice(&in));
		size_t len = unpack_u32(&head);

		buf_clear(&in);
		REQUIRE(fd_read_exactly(STDIN_FILENO, len, &in));
		work(&keys, buf_slice(&in), &out);
		REQUIRE(fd_write_all(STDOUT_FILENO, buf_slice(&out)));
		buf_clear(&in);
		buf_clear(&out);
	}
	buf_free(&in);
	buf_free(&out);
	return 0;
}
