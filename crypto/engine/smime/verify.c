/* CMS signatures (RFC 5652 5.6), each judged on its own by RFC 9787 6.4. */
#include "crypto/engine/internal.h"
#include "crypto/engine/limits.h"
#include "crypto/engine/smime/capabilities.h"
#include "crypto/engine/smime/frame.h"
#include "crypto/engine/smime/pki.h"
#include "crypto/rfc9580/eddsa.h"

#include <openssl/err.h>
#include <openssl/pkcs7.h>

struct signed_data {
	struct keyring *keyring;
	const struct frame *frame;
	struct slice content;
	int64_t date;
	STACK_OF(X509) * embedded;
};

struct cms_digest {
	int nid;
	bool weak;
	const char *name;
};

static const struct cms_digest *digest_of(CMS_SignerInfo *signer)
{
	static const struct cms_digest digests[] = {
		{NID_md5, true, "MD5"},
		{NID_sha1, true, "SHA1"},
		{NID_sha224, false, "SHA224"},
		{NID_sha256, false, "SHA256"},
		{NID_sha384, false, "SHA384"},
		{NID_sha512, false, "SHA512"},
		{NID_sha3_256, false, "SHA3-256"},
		{NID_sha3_384, false, "SHA3-384"},
		{NID_sha3_512, false, "SHA3-512"},
	};
	X509_ALGOR *algorithm = NULL;

	CMS_SignerInfo_get0_algs(signer, NULL, NULL, &algorithm, NULL);
	for (size_t i = 0; i < COUNT_OF(digests); i++) {
		if (digests[i].nid == OBJ_obj2nid(algorithm->algorithm))
			return &digests[i];
	}
	return NULL;
}

/* The value of an attribute that is there once, with one value, of this type; or NULL. */
static void *signed_attribute(const CMS_SignerInfo *signer, int nid, int type)
{
	return CMS_signed_get0_data_by_OBJ(signer, OBJ_nid2obj(nid), -3, type);
}

static int64_t signing_time(const CMS_SignerInfo *signer)
{
	const ASN1_TIME *time = signed_attribute(signer, NID_pkcs9_signingTime, V_ASN1_UTCTIME);

	if (time == NULL)
		time = signed_attribute(signer, NID_pkcs9_signingTime, V_ASN1_GENERALIZEDTIME);
	return x509_time(time);
}

/* With signed attributes, compares the digest in them; without, checks the signature itself. */
static bool content_matches(CMS_SignerInfo *signer, int digest_nid, struct slice content)
{
	BIO *chain = BIO_push(BIO_new(BIO_f_md()), BIO_new(BIO_s_null()));
	size_t written = 0;
	bool ok = chain != NULL && BIO_set_md(chain, EVP_get_digestbynid(digest_nid)) == 1 &&
		  (content.len == 0 ||
		   (BIO_write_ex(chain, content.data, content.len, &written) == 1 &&
		    written == content.len)) &&
		  CMS_SignerInfo_verify_content(signer, chain) == 1;

	BIO_free_all(chain);
	return ok;
}

/* RFC 5652 5.4: the attributes as they were signed, in their order and under the tag SET. */
static void write_signed_attributes(const CMS_SignerInfo *signer, struct buf *out)
{
	STACK_OF(X509_ATTRIBUTE) *attributes = sk_X509_ATTRIBUTE_new_null();
	unsigned char *der = NULL;

	for (int i = 0; i < CMS_signed_get_attr_count(signer); i++)
		sk_X509_ATTRIBUTE_push(attributes, CMS_signed_get_attr(signer, i));

	int size = ASN1_item_i2d((ASN1_VALUE *)attributes, &der, ASN1_ITEM_rptr(PKCS7_ATTR_VERIFY));

	if (size > 0)
		buf_add(out, slice_make(der, (size_t)size));
	OPENSSL_free(der);
	sk_X509_ATTRIBUTE_free(attributes);
}

/* RFC 8419 3, which OpenSSL 3.0 has the primitive for but not the CMS. */
static bool ed25519_matches(CMS_SignerInfo *signer, const X509 *certificate, struct slice message)
{
	const ASN1_OCTET_STRING *signature = CMS_SignerInfo_get0_signature(signer);

	return eddsa_verify(x509_key_octets(certificate),
			    slice_make(signature->data, (size_t)signature->length), message);
}

/*
 * Anyone can move a signature's attributes into the place of its content, where the signature then
 * fits them (RFC 5652 5.4). No MIME entity starts as they do.
 */
static bool looks_like_attributes(struct slice content)
{
	struct ber type;

	return ber_enter(&content, BER_SET) && ber_enter(&content, BER_SEQUENCE) &&
	       ber_take(&content, BER_OID, &type);
}

static bool fits(CMS_SignerInfo *signer, X509 *certificate, int digest_nid, struct slice content)
{
	EVP_PKEY *key = X509_get0_pubkey(certificate);

	if (key == NULL || looks_like_attributes(content))
		return false;

	bool ed25519 = EVP_PKEY_is_a(key, "ED25519");

	CMS_SignerInfo_set1_signer_cert(signer, certificate);
	if (CMS_signed_get_attr_count(signer) < 0)
		return ed25519 ? ed25519_matches(signer, certificate, content)
			       : content_matches(signer, digest_nid, content);
	/* RFC 5652 11.1, which OpenSSL leaves unchecked. */
	if (OBJ_obj2nid(signed_attribute(signer, NID_pkcs9_contentType, V_ASN1_OBJECT)) !=
		    NID_pkcs7_data ||
	    !content_matches(signer, digest_nid, content))
		return false;
	if (!ed25519)
		return CMS_SignerInfo_verify(signer) == 1;

	struct buf attributes = {0};

	write_signed_attributes(signer, &attributes);

	bool ok = ed25519_matches(signer, certificate, buf_slice(&attributes));

	buf_free(&attributes);
	return ok;
}

/*
 * Whether it took knowledge of the content to make a signature that fits it. A DSA key, or one on a
 * curve with no name, brings a group of its own, in which one signature may fit every digest.
 */
static bool proves_content(const CMS_SignerInfo *signer, const X509 *certificate)
{
	const EVP_PKEY *key = X509_get0_pubkey(certificate);

	return CMS_signed_get_attr_count(signer) >= 0 || EVP_PKEY_is_a(key, "RSA") ||
	       EVP_PKEY_is_a(key, "RSA-PSS") || EVP_PKEY_is_a(key, "ED25519") ||
	       (EVP_PKEY_is_a(key, "EC") && EVP_PKEY_get_group_name(key, NULL, 0, NULL) == 1);
}

static X509 *find_signer_in(CMS_SignerInfo *signer, STACK_OF(X509) * certificates)
{
	for (int i = 0; i < sk_X509_num(certificates); i++) {
		if (CMS_SignerInfo_cert_cmp(signer, sk_X509_value(certificates, i)) == 0)
			return sk_X509_value(certificates, i);
	}
	return NULL;
}

static enum signature_outcome judge(const struct signed_data *data, CMS_SignerInfo *signer,
				    struct signature *signature)
{
	const struct cms_digest *digest = digest_of(signer);
	struct pki *pki = data->keyring->pki;
	X509 *certificate = find_signer_in(signer, data->embedded);
	int64_t now = time(NULL);

	signature->created = signing_time(signer);
	if (digest == NULL)
		return SIGNATURE_MALFORMED;
	signature->digest = digest->name;
	if (certificate == NULL)
		certificate = find_signer_in(signer, pki_certificates(pki));
	if (certificate == NULL)
		return SIGNATURE_UNKNOWN_KEY;
	x509_fingerprint(certificate, &signature->key_id);
	if (!fits(signer, certificate, digest->nid, data->content))
		return SIGNATURE_MISMATCH;
	signature->intact = proves_content(signer, certificate);
	if (digest->weak)
		return SIGNATURE_WEAK_DIGEST;
	if (signature->created > now + ENGINE_CLOCK_SKEW)
		return SIGNATURE_BAD_TIME;
	if (!x509_may_sign(certificate))
		return SIGNATURE_KEY_UNFIT;

	int64_t claimed = signature->created != 0 ? signature->created : data->date;
	enum signature_outcome outcome =
		pki_judge(pki, certificate, data->embedded, claimed != 0 ? claimed : now);

	if (outcome == SIGNATURE_VALID) {
		signature->intact = true;
		x509_addresses(certificate, &signature->addresses);
		buf_add(&signature->certificate, data->frame->certificates);
		capabilities_record(signer, &signature->certificate);
	}
	return outcome;
}

static void verify(struct keyring *keyring, const struct frame *frame, struct slice content,
		   int64_t date, struct verification *verification)
{
	CMS_ContentInfo *cms = frame_load(frame, SLICE(""));
	STACK_OF(CMS_SignerInfo) *signers = cms != NULL ? CMS_get0_SignerInfos(cms) : NULL;
	int count = sk_CMS_SignerInfo_num(signers);
	struct signed_data data = {keyring, frame, content, date,
				   pki_list_parse(keyring->pki, frame->certificates)};
	bool improvable = false, revocable = false;
	struct error unused;

	for (int i = 0; i < count && count <= ENGINE_MAX_SIGNATURES; i++) {
		struct signature *signature = ARRAY_PUSH(&verification->signatures);

		signature->outcome = judge(&data, sk_CMS_SignerInfo_value(signers, i), signature);
		improvable = improvable || signature_outcome_is_improvable(signature->outcome);
		revocable = revocable || signature->outcome == SIGNATURE_VALID;
	}
	if (improvable)
		keyring_want(keyring, WANTED_X509_TRUST, 0, &verification->wanted, &unused);
	if (revocable)
		keyring_want(keyring, WANTED_X509_REVOCATION, 0, &verification->wanted, &unused);
	pki_list_free(data.embedded);
	CMS_ContentInfo_free(cms);
}

/* Any other content, such as a signed receipt, is not a MIME entity. */
static bool parse_signed_mime(struct slice cms, struct frame *frame_r)
{
	return frame_parse(cms, frame_r) && frame_r->type == SMIME_SIGNED_DATA &&
	       ber_nid(frame_r->content_type.raw) == NID_pkcs7_data;
}

void smime_verify_detached(struct keyring *keyring, struct slice data, struct slice cms,
			   int64_t date, struct verification *verification)
{
	struct frame frame;

	if (parse_signed_mime(cms, &frame))
		verify(keyring, &frame, data, date, verification);
	ERR_clear_error();
}

bool smime_verify_opaque(struct keyring *keyring, struct slice cms, int64_t date,
			 struct buf *content, struct verification *verification)
{
	size_t start = content->len;
	struct frame frame;
	bool ok = parse_signed_mime(cms, &frame) && frame.content.raw.len > 0 &&
		  ber_append_octets(&frame.content, content);

	if (!ok)
		buf_truncate(content, start);
	else if (verification != NULL)
		verify(keyring, &frame, slice_skip(buf_slice(content), start), date, verification);
	ERR_clear_error();
	return ok;
}
