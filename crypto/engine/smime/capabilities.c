/* The signed attributes SMIMECapabilities and SMIMEEncryptionKeyPreference. */
#include "crypto/engine/smime/capabilities.h"

#include "crypto/engine/smime/ber.h"

#include <openssl/pkcs7.h>

/* Stored with learned certificates, among which nothing else has this tag. */
#define RECORD_TAG 15
#define MAX_RECORD_SIZE 4096
/* 1.2.840.113549.1.9.16.11.1, as the content of an OBJECT IDENTIFIER. */
#define PREFER_BINARY_INSIDE "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x0b\x01"

static const int gcm_first[] = {NID_aes_256_gcm, NID_aes_128_gcm, NID_aes_256_cbc, NID_aes_192_cbc,
				NID_aes_128_cbc};
static const int cbc_first[] = {NID_aes_256_cbc, NID_aes_192_cbc, NID_aes_128_cbc, NID_aes_256_gcm,
				NID_aes_128_gcm};

/* Appends a constructed element in DER. */
static void write_element(struct buf *out, int tag, int class, struct slice content)
{
	int size = ASN1_object_size(1, (int)content.len, tag) - (int)content.len;
	unsigned char *header = (unsigned char *)buf_reserve(out, (size_t)size);

	ASN1_put_object(&header, 1, (int)content.len, tag, class);
	buf_commit(out, (size_t)size);
	buf_add(out, content);
}

/* Its value is [0] IMPLICIT IssuerAndSerialNumber. */
static bool announce_certificate(CMS_SignerInfo *signer, X509 *certificate)
{
	PKCS7_ISSUER_AND_SERIAL name = {X509_get_issuer_name(certificate),
					X509_get_serialNumber(certificate)};
	unsigned char *der = NULL;
	int size = i2d_PKCS7_ISSUER_AND_SERIAL(&name, &der);

	if (size <= 0)
		return false;
	der[0] = V_ASN1_CONTEXT_SPECIFIC | V_ASN1_CONSTRUCTED;
	/* OpenSSL writes a value of this type as it is given. */
	bool ok = CMS_signed_add1_attr_by_NID(signer, NID_id_smime_aa_encrypKeyPref,
					      V_ASN1_SEQUENCE, der, size) > 0;

	OPENSSL_free(der);
	return ok;
}

bool capabilities_announce(CMS_SignerInfo *signer, X509 *for_replies)
{
	STACK_OF(X509_ALGOR) *ciphers = NULL;
	bool ok = true;

	for (size_t i = 0; ok && i < COUNT_OF(gcm_first); i++)
		ok = CMS_add_simple_smimecap(&ciphers, gcm_first[i], -1) > 0;
	ok = ok && CMS_add_smimecap(signer, ciphers) > 0;
	sk_X509_ALGOR_pop_free(ciphers, X509_ALGOR_free);
	return ok && (for_replies == NULL || announce_certificate(signer, for_replies));
}

void capabilities_record(const CMS_SignerInfo *signer, struct buf *learned)
{
	const ASN1_STRING *value = CMS_signed_get0_data_by_OBJ(
		signer, OBJ_nid2obj(NID_SMIMECapabilities), -3, V_ASN1_SEQUENCE);

	if (value != NULL && value->length <= MAX_RECORD_SIZE)
		write_element(learned, RECORD_TAG, V_ASN1_CONTEXT_SPECIFIC,
			      slice_make(value->data, (size_t)value->length));
}

/* The SMIMECapability elements that were recorded last, or none. */
static struct slice recorded(struct slice learned)
{
	struct ber element = {0};
	struct ber list;

	while (ber_next(&learned, &element))
		continue;
	if (element.tag != BER_CONTEXT_0 + RECORD_TAG ||
	    !ber_take(&element.content, BER_SEQUENCE, &list))
		return SLICE("");
	return list.content;
}

static bool lists(struct slice capabilities, int nid)
{
	struct ber capability;

	while (ber_take(&capabilities, BER_SEQUENCE, &capability)) {
		if (ber_nid(capability.content) == nid)
			return true;
	}
	return false;
}

/* Whoever lists only ciphers that we do not use is taken to read AES-CBC, as RFC 8551 2.7 demands.
 */
static bool may_read(struct slice capabilities, int nid)
{
	bool lists_ours = false;

	for (size_t i = 0; i < COUNT_OF(cbc_first); i++)
		lists_ours |= lists(capabilities, cbc_first[i]);
	return capabilities.len == 0 ||
	       (lists_ours ? lists(capabilities, nid) : nid == NID_aes_128_cbc);
}

const EVP_CIPHER *capabilities_choose_cipher(const struct encrypt_request *request)
{
	const int *order = request->authenticated ? gcm_first : cbc_first;

	for (size_t i = 0; i < COUNT_OF(cbc_first); i++) {
		bool suits_all = true;

		for (size_t j = 0; j < request->recipient_count; j++)
			suits_all = suits_all &&
				    may_read(recorded(request->recipients[j].learned), order[i]);
		if (suits_all)
			return EVP_get_cipherbynid(order[i]);
	}
	return EVP_aes_128_cbc();
}

bool capabilities_prefer_binary(struct slice learned)
{
	struct slice capabilities = recorded(learned);
	struct ber capability, name;

	while (ber_take(&capabilities, BER_SEQUENCE, &capability)) {
		if (ber_take(&capability.content, BER_OID, &name) &&
		    slice_equal(name.content, SLICE(PREFER_BINARY_INSIDE)))
			return true;
	}
	return false;
}
