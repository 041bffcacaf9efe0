/* Parses a user's X.509 records when first needed, and judges certificates by them. */
#include "crypto/engine/smime/pki.h"

#include "crypto/engine/limits.h"
#include "crypto/engine/smime/ber.h"
#include "util/file.h"
#include "util/log.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>

/* At least 112 bits throughout a chain: no SHA-1, and no RSA under 2048 bits. */
#define CHAIN_SECURITY_LEVEL 2
/* Larger certificates are parsed each time, so that the cache stays small. */
#define MAX_CACHED_SIZE (8 * KIB)

struct cached {
	struct buf der;
	X509 *certificate;
};

struct pki {
	const struct key_records *records;
	/* Parsing the system's bundle takes longer than a hundred messages, so it is put off. */
	struct buf system_pem;
	X509_STORE *system_anchors;
	/* The rest is NULL or empty until load(). */
	X509_STORE *anchors;
	STACK_OF(X509) * certificates;
	struct identities identities;
	/* The private keys, each without a certificate. */
	ARRAY(struct identity) keys;
	ARRAY(X509_CRL *) crls;
	ARRAY(struct cached) cache;
};

static void *must_have(void *object)
{
	if (object == NULL)
		alloc_fail(0);
	return object;
}

struct pki *pki_new(const struct key_records *records)
{
	struct pki *pki = xcalloc(1, sizeof(*pki));
	const char *path = getenv(X509_get_default_cert_file_env());
	struct error error;

	pki->records = records;
	if (!file_read(path != NULL ? path : X509_get_default_cert_file(), ENGINE_MAX_KEY_FILE_SIZE,
		       &pki->system_pem, &error))
		log_debug("the system's trust anchors are not used: %s", error.text);
	/* Each of these reads a file on first use, which a confined worker could not. */
	OPENSSL_init_crypto(OPENSSL_INIT_LOAD_CONFIG, NULL);
	RAND_status();
	tzset();
	return pki;
}

static void clear_cache(struct pki *pki)
{
	for (size_t i = 0; i < pki->cache.count; i++) {
		buf_free(&pki->cache.items[i].der);
		X509_free(pki->cache.items[i].certificate);
	}
	ARRAY_FREE(&pki->cache);
}

void pki_free(struct pki *pki)
{
	clear_cache(pki);
	for (size_t i = 0; i < pki->keys.count; i++)
		EVP_PKEY_free(pki->keys.items[i].key);
	for (size_t i = 0; i < pki->crls.count; i++)
		X509_CRL_free(pki->crls.items[i]);
	ARRAY_FREE(&pki->keys);
	ARRAY_FREE(&pki->crls);
	ARRAY_FREE(&pki->identities.list);
	pki_list_free(pki->certificates);
	X509_STORE_free(pki->anchors);
	X509_STORE_free(pki->system_anchors);
	buf_free(&pki->system_pem);
	free(pki);
}

static void load_record(struct pki *pki, const struct key_record *record)
{
	const unsigned char *der = (const unsigned char *)record->data.data;
	long size = (long)record->data.len;

	if (record->kind == KEY_X509_CERTIFICATE || record->kind == KEY_X509_ANCHOR) {
		X509 *certificate = x509_parse(buf_slice(&record->data));

		if (certificate != NULL)
			sk_X509_push(pki->certificates, certificate);
		if (certificate != NULL && record->kind == KEY_X509_ANCHOR)
			X509_STORE_add_cert(pki->anchors, certificate);
	} else if (record->kind == KEY_X509_PRIVATE) {
		EVP_PKEY *key = d2i_AutoPrivateKey(NULL, &der, size);

		if (key != NULL)
			*ARRAY_PUSH(&pki->keys) =
				(struct identity){NULL, key, buf_slice(&record->id)};
	} else if (record->kind == KEY_X509_CRL) {
		X509_CRL *crl = d2i_X509_CRL(NULL, &der, size);

		if (crl != NULL)
			*ARRAY_PUSH(&pki->crls) = crl;
	}
}

static void load(struct pki *pki)
{
	if (pki->certificates != NULL)
		return;
	pki->certificates = must_have(sk_X509_new_null());
	pki->anchors = must_have(X509_STORE_new());
	for (size_t i = 0; i < pki->records->list.count; i++)
		load_record(pki, &pki->records->list.items[i]);
	for (int i = 0; i < sk_X509_num(pki->certificates); i++) {
		X509 *certificate = sk_X509_value(pki->certificates, i);

		for (size_t j = 0; j < pki->keys.count; j++) {
			struct identity identity = pki->keys.items[j];

			identity.certificate = certificate;
			if (X509_check_private_key(certificate, identity.key) == 1)
				*ARRAY_PUSH(&pki->identities.list) = identity;
		}
	}
	ERR_clear_error();
}

const struct identities *pki_identities(struct pki *pki)
{
	load(pki);
	return &pki->identities;
}

STACK_OF(X509) * pki_certificates(struct pki *pki)
{
	load(pki);
	return pki->certificates;
}

/* Returns a new reference, or NULL. */
static X509 *parse_cached(struct pki *pki, struct slice der)
{
	for (size_t i = 0; i < pki->cache.count; i++) {
		struct cached *cached = &pki->cache.items[i];

		if (slice_equal(buf_slice(&cached->der), der))
			return X509_up_ref(cached->certificate) == 1 ? cached->certificate : NULL;
	}

	X509 *certificate = x509_parse(der);

	if (pki->cache.count >= ENGINE_MAX_CACHED)
		clear_cache(pki);
	if (certificate != NULL && der.len <= MAX_CACHED_SIZE && X509_up_ref(certificate) == 1) {
		struct cached *cached = ARRAY_PUSH(&pki->cache);

		buf_add(&cached->der, der);
		cached->certificate = certificate;
	}
	return certificate;
}

STACK_OF(X509) * pki_list_parse(struct pki *pki, struct slice der)
{
	STACK_OF(X509) *list = must_have(sk_X509_new_null());
	struct ber element;

	for (size_t i = 0; i < ENGINE_MAX_CMS_CERTIFICATES && ber_next(&der, &element); i++) {
		X509 *certificate = parse_cached(pki, element.raw);

		if (certificate != NULL)
			sk_X509_push(list, certificate);
	}
	return list;
}

void pki_list_free(STACK_OF(X509) * list)
{
	sk_X509_pop_free(list, X509_free);
}

static X509_STORE *system_anchors(struct pki *pki)
{
	if (pki->system_anchors != NULL)
		return pki->system_anchors;

	BIO *pem = must_have(BIO_new_mem_buf(buf_cstr(&pki->system_pem), (int)pki->system_pem.len));
	X509 *anchor;

	pki->system_anchors = must_have(X509_STORE_new());
	while ((anchor = PEM_read_bio_X509_AUX(pem, NULL, NULL, NULL)) != NULL) {
		X509_STORE_add_cert(pki->system_anchors, anchor);
		X509_free(anchor);
	}
	BIO_free(pem);
	buf_free(&pki->system_pem);
	return pki->system_anchors;
}

/*
 * A listed certificate is revoked for all time, since its signer chooses the signing time. For
 * the same reason a list never goes stale. Without the `issuer`, its name has to do.
 */
static bool is_revoked(const struct pki *pki, X509 *certificate, X509 *issuer)
{
	for (size_t i = 0; i < pki->crls.count; i++) {
		X509_CRL *crl = pki->crls.items[i];
		X509_REVOKED *entry;

		if (X509_CRL_get0_by_cert(crl, &entry, certificate) == 1 &&
		    (issuer == NULL || X509_CRL_verify(crl, X509_get0_pubkey(issuer)) == 1))
			return true;
	}
	return false;
}

/* RFC 8550 4.4.4: a CA that is limited to other purposes does not vouch for mail. */
static enum signature_outcome judge_chain(const struct pki *pki, STACK_OF(X509) * chain)
{
	for (int i = 0; i < sk_X509_num(chain); i++) {
		X509 *certificate = sk_X509_value(chain, i);

		if (is_revoked(pki, certificate, sk_X509_value(chain, i + 1)))
			return SIGNATURE_KEY_REVOKED;
		if (x509_key_is_weak(certificate))
			return SIGNATURE_WEAK_KEY;
		if ((X509_get_extended_key_usage(certificate) & (XKU_SMIME | XKU_ANYEKU)) == 0)
			return SIGNATURE_KEY_UNFIT;
	}
	return SIGNATURE_VALID;
}

static enum signature_outcome outcome_of(int verify_error)
{
	switch (verify_error) {
	case X509_V_ERR_CERT_HAS_EXPIRED:
	case X509_V_ERR_CERT_NOT_YET_VALID:
		return SIGNATURE_KEY_EXPIRED;
	case X509_V_ERR_CA_KEY_TOO_SMALL:
	case X509_V_ERR_EE_KEY_TOO_SMALL:
		return SIGNATURE_WEAK_KEY;
	case X509_V_ERR_CA_MD_TOO_WEAK:
		return SIGNATURE_WEAK_DIGEST;
	default:
		return SIGNATURE_NOT_ACCEPTED;
	}
}

static enum signature_outcome build_chain(const struct pki *pki, X509_STORE *anchors,
					  X509 *certificate, STACK_OF(X509) * links, int64_t time)
{
	X509_STORE_CTX *context = must_have(X509_STORE_CTX_new());
	enum signature_outcome outcome = SIGNATURE_NOT_ACCEPTED;

	if (X509_STORE_CTX_init(context, anchors, certificate, links) == 1) {
		X509_VERIFY_PARAM *parameters = X509_STORE_CTX_get0_param(context);

		X509_VERIFY_PARAM_set_time(parameters, time);
		X509_VERIFY_PARAM_set_auth_level(parameters, CHAIN_SECURITY_LEVEL);
		/* An anchor need not be a root. */
		X509_VERIFY_PARAM_set_flags(parameters, X509_V_FLAG_PARTIAL_CHAIN);
		outcome = X509_verify_cert(context) == 1
				  ? judge_chain(pki, X509_STORE_CTX_get0_chain(context))
				  : outcome_of(X509_STORE_CTX_get_error(context));
	}
	X509_STORE_CTX_free(context);
	return outcome;
}

static bool is_imported(const struct pki *pki, const X509 *certificate)
{
	for (int i = 0; i < sk_X509_num(pki->certificates); i++) {
		if (X509_cmp(sk_X509_value(pki->certificates, i), certificate) == 0)
			return true;
	}
	return false;
}

enum signature_outcome pki_judge(struct pki *pki, X509 *certificate, STACK_OF(X509) * extra,
				 int64_t time)
{
	load(pki);
	if (x509_key_is_weak(certificate))
		return SIGNATURE_WEAK_KEY;
	if (!x509_is_valid_at(certificate, time))
		return SIGNATURE_KEY_EXPIRED;

	bool imported = is_imported(pki, certificate);

	if (imported && pki->crls.count == 0)
		return SIGNATURE_VALID;

	STACK_OF(X509) *links = must_have(sk_X509_dup(pki->certificates));

	for (int i = 0; i < sk_X509_num(extra); i++)
		sk_X509_push(links, sk_X509_value(extra, i));

	enum signature_outcome outcome = build_chain(pki, pki->anchors, certificate, links, time);

	if (outcome == SIGNATURE_NOT_ACCEPTED)
		outcome = build_chain(pki, system_anchors(pki), certificate, links, time);
	sk_X509_free(links);
	if (imported && outcome != SIGNATURE_VALID && outcome != SIGNATURE_KEY_REVOKED)
		return is_revoked(pki, certificate, NULL) ? SIGNATURE_KEY_REVOKED : SIGNATURE_VALID;
	return outcome;
}
