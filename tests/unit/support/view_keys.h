/* Fresh keys, and mail encrypted to them, for the tests and the fuzzer of the view. */
#ifndef TESTS_UNIT_SUPPORT_VIEW_KEYS_H
#define TESTS_UNIT_SUPPORT_VIEW_KEYS_H

#include "crypto/engine/openpgp.h"
#include "crypto/engine/smime.h"
#include "crypto/keys/import.h"
#include "crypto/keys/make.h"
#include "mime/transfer.h"
#include "util/log.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>

#define OWNER "alice@example.org"

enum wrapping {
	WRAP_PGP,
	WRAP_PGP_SIGNED,
	WRAP_SMIME_CBC,
	WRAP_COUNT,
};

static inline void add_x509_identity(struct buf *pem)
{
	EVP_PKEY *key = EVP_EC_gen("P-256");
	X509 *certificate = X509_new();
	X509_NAME *name = X509_get_subject_name(certificate);
	X509_EXTENSION *address =
		X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, "email:" OWNER);
	BIO *bio = BIO_new(BIO_s_mem());
	char *data;

	X509_set_version(certificate, X509_VERSION_3);
	X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)OWNER, -1, -1, 0);
	X509_set_issuer_name(certificate, name);
	X509_gmtime_adj(X509_getm_notBefore(certificate), -3600);
	X509_gmtime_adj(X509_getm_notAfter(certificate), 365L * 24 * 3600);
	X509_set_pubkey(certificate, key);
	X509_add_ext(certificate, address, -1);
	X509_sign(certificate, key, EVP_sha256());
	PEM_write_bio_PrivateKey(bio, key, NULL, NULL, 0, NULL, NULL);
	PEM_write_bio_X509(bio, certificate);

	size_t len = (size_t)BIO_get_mem_data(bio, &data);

	buf_add(pem, slice_make(data, len));
	BIO_free(bio);
	X509_EXTENSION_free(address);
	X509_free(certificate);
	EVP_PKEY_free(key);
}

/* A builtin keyring: with OWNER's OpenPGP and S/MIME keys, or empty. */
static inline struct keyring *make_keyring(bool with_keys)
{
	struct key_import import = {0};
	struct buf openpgp = {0};
	struct buf x509 = {0};
	struct error error;

	if (with_keys) {
		add_x509_identity(&x509);
		if (!key_generate(NULL, OWNER, &openpgp, &error) ||
		    !key_import_file(&import, buf_slice(&openpgp), &error) ||
		    !key_import_file(&import, buf_slice(&x509), &error))
			log_fatal("%s", error.text);
	}
	buf_free(&openpgp);
	buf_free(&x509);
	return keyring_open(&(struct keyring_settings){.engine = KEYRING_BUILTIN}, &import.records);
}

/* Appends a MIME part that holds `cleartext` encrypted to OWNER. */
static inline void add_encrypted(struct buf *out, struct keyring *keyring, enum wrapping wrapping,
				 struct slice cleartext)
{
	struct encrypt_request request = {
		.from = SLICE(OWNER), .cleartext = cleartext, .sign = wrapping == WRAP_PGP_SIGNED};
	struct buf der = {0};
	struct error error;
	bool ok;

	if (wrapping == WRAP_SMIME_CBC) {
		ok = smime_encrypt(keyring, &request, &der, &error);
		buf_add_str(out, "Content-Type: application/pkcs7-mime\r\n"
				 "Content-Transfer-Encoding: base64\r\n\r\n");
		mime_base64_encode_lines(out, buf_slice(&der));
	} else {
		buf_add_str(out, "Content-Type: multipart/encrypted; boundary=pgp\r\n\r\n"
				 "--pgp\r\nContent-Type: application/pgp-encrypted\r\n\r\n"
				 "Version: 1\r\n"
				 "--pgp\r\nContent-Type: application/octet-stream\r\n\r\n");
		ok = openpgp_encrypt(keyring, &request, out, &error);
		buf_add_str(out, "\r\n--pgp--\r\n");
	}
	if (!ok)
		log_fatal("%s", error.text);
	buf_free(&der);
}

#endif
