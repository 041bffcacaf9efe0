/* Reads the fields of X.509 certificates that matter for mail. */
#include "crypto/engine/smime/x509.h"

#include "crypto/rfc9580/eddsa.h"

#include <openssl/x509v3.h>

/* RFC 8551 4.1: the strength of 2048-bit RSA. */
#define MIN_SECURITY_BITS 112

X509 *x509_parse(struct slice der)
{
	const unsigned char *start = (const unsigned char *)der.data, *cursor = start;
	X509 *certificate = der.len > 0 ? d2i_X509(NULL, &cursor, (long)der.len) : NULL;

	if (certificate != NULL && (size_t)(cursor - start) == der.len)
		return certificate;
	X509_free(certificate);
	return NULL;
}

void x509_write(const X509 *certificate, struct buf *out)
{
	unsigned char *der = NULL;
	int size = i2d_X509(certificate, &der);

	if (size > 0)
		buf_add(out, slice_make(der, (size_t)size));
	OPENSSL_free(der);
}

void x509_fingerprint(const X509 *certificate, struct buf *out)
{
	unsigned char digest[EVP_MAX_MD_SIZE];
	unsigned size = 0;

	if (X509_digest(certificate, EVP_sha256(), digest, &size) == 1)
		buf_add_hex(out, slice_make(digest, size));
}

static struct slice string_slice(const ASN1_STRING *string)
{
	return slice_make(ASN1_STRING_get0_data(string), (size_t)ASN1_STRING_length(string));
}

/* An rfc822Name, or an SmtpUTF8Mailbox (RFC 9598); NULL for any other name. */
static const ASN1_STRING *mailbox_of(const GENERAL_NAME *name)
{
	if (name->type == GEN_EMAIL)
		return name->d.rfc822Name;
	if (name->type == GEN_OTHERNAME &&
	    OBJ_obj2nid(name->d.otherName->type_id) == NID_id_on_SmtpUTF8Mailbox &&
	    name->d.otherName->value->type == V_ASN1_UTF8STRING)
		return name->d.otherName->value->value.utf8string;
	return NULL;
}

/* RFC 8550 3: older certificates have the address in the subject only. */
void x509_addresses(const X509 *certificate, struct address_names *addresses)
{
	GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
	const X509_NAME *subject = X509_get_subject_name(certificate);
	bool has_mailbox = false;

	for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
		const ASN1_STRING *mailbox = mailbox_of(sk_GENERAL_NAME_value(names, i));

		if (mailbox != NULL) {
			address_names_add(addresses, string_slice(mailbox));
			has_mailbox = true;
		}
	}
	GENERAL_NAMES_free(names);
	for (int i = -1; !has_mailbox &&
			 (i = X509_NAME_get_index_by_NID(subject, NID_pkcs9_emailAddress, i)) >= 0;)
		address_names_add(addresses, string_slice(X509_NAME_ENTRY_get_data(
						     X509_NAME_get_entry(subject, i))));
}

bool x509_has_address(const X509 *certificate, struct slice address)
{
	struct address_names addresses = {0};

	x509_addresses(certificate, &addresses);

	bool found = address_names_has(&addresses, address);

	address_names_free(&addresses);
	return found;
}

int64_t x509_time(const ASN1_TIME *time)
{
	struct tm parts;

	return time != NULL && ASN1_TIME_to_tm(time, &parts) == 1 ? timegm(&parts) : 0;
}

bool x509_is_valid_at(const X509 *certificate, int64_t time)
{
	return x509_time(X509_get0_notBefore(certificate)) <= time &&
	       time <= x509_time(X509_get0_notAfter(certificate));
}

bool x509_is_ca(X509 *certificate)
{
	return X509_check_ca(certificate) != 0;
}

struct slice x509_key_octets(const X509 *certificate)
{
	return string_slice(X509_get0_pubkey_bitstr(certificate));
}

bool x509_key_is_weak(const X509 *certificate)
{
	const EVP_PKEY *key = X509_get0_pubkey(certificate);

	if (key == NULL || EVP_PKEY_get_security_bits(key) < MIN_SECURITY_BITS)
		return true;
	return (EVP_PKEY_is_a(key, "ED25519") || EVP_PKEY_is_a(key, "ED448")) &&
	       eddsa_key_is_weak(x509_key_octets(certificate));
}

/* Where an extension is absent, OpenSSL reports every usage. */
static bool allows(X509 *certificate, uint32_t usage)
{
	return (X509_get_extension_flags(certificate) & (EXFLAG_INVALID | EXFLAG_CRITICAL)) == 0 &&
	       (X509_get_key_usage(certificate) & usage) != 0 &&
	       (X509_get_extended_key_usage(certificate) & (XKU_SMIME | XKU_ANYEKU)) != 0;
}

bool x509_may_sign(X509 *certificate)
{
	return allows(certificate, KU_DIGITAL_SIGNATURE | KU_NON_REPUDIATION);
}

bool x509_may_encrypt(X509 *certificate)
{
	const EVP_PKEY *key = X509_get0_pubkey(certificate);

	return key != NULL && allows(certificate, EVP_PKEY_is_a(key, "RSA") ? KU_KEY_ENCIPHERMENT
									    : KU_KEY_AGREEMENT);
}

bool x509_key_can_send(const X509 *certificate)
{
	const EVP_PKEY *key = X509_get0_pubkey(certificate);

	return !x509_key_is_weak(certificate) &&
	       (EVP_PKEY_is_a(key, "RSA") || EVP_PKEY_is_a(key, "EC"));
}
