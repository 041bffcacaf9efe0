/* Chooses the X.509 certificates for outgoing mail, and signs and encrypts with them. */
#include "crypto/engine/internal.h"
#include "crypto/engine/smime.h"
#include "crypto/engine/smime/capabilities.h"
#include "crypto/engine/smime/pki.h"

#include <limits.h>
#include <openssl/cms.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

typedef bool usage_fn(X509 *certificate);

static bool is_fit(struct pki *pki, X509 *certificate, STACK_OF(X509) * extra, usage_fn *usage,
		   struct slice address)
{
	return (address.len == 0 || x509_has_address(certificate, address)) && usage(certificate) &&
	       x509_key_can_send(certificate) &&
	       pki_judge(pki, certificate, extra, time(NULL)) == SIGNATURE_VALID;
}

static bool is_newer(const X509 *certificate, const X509 *than)
{
	return than == NULL ||
	       x509_time(X509_get0_notBefore(certificate)) > x509_time(X509_get0_notBefore(than));
}

static bool is_passed_over(const struct keyring *keyring, const X509 *certificate)
{
	struct buf fingerprint = {0};
	bool other;

	if (keyring->on_trial.len == 0)
		return false;
	x509_fingerprint(certificate, &fingerprint);
	other = !slice_equal(buf_slice(&fingerprint), keyring->on_trial);
	buf_free(&fingerprint);
	return other;
}

/* All zeroes if there is none. */
static struct identity choose_own(struct keyring *keyring, struct slice address, usage_fn *usage)
{
	struct pki *pki = keyring->pki;
	const struct identities *identities = pki_identities(pki);
	struct identity choice = {0};

	for (size_t i = 0; i < identities->list.count; i++) {
		const struct identity *identity = &identities->list.items[i];

		if (is_newer(identity->certificate, choice.certificate) &&
		    !is_passed_over(keyring, identity->certificate) &&
		    is_fit(pki, identity->certificate, NULL, usage, address))
			choice = *identity;
	}
	return choice;
}

static X509 *choose_from(struct pki *pki, STACK_OF(X509) * certificates, struct slice address)
{
	X509 *choice = NULL;

	for (int i = 0; i < sk_X509_num(certificates) && address.len > 0; i++) {
		X509 *certificate = sk_X509_value(certificates, i);

		if (is_newer(certificate, choice) &&
		    is_fit(pki, certificate, certificates, x509_may_encrypt, address))
			choice = certificate;
	}
	return choice;
}

/* Returns a new reference, or NULL. A learned certificate must chain to an anchor. */
static X509 *choose_recipient(struct pki *pki, const struct recipient *recipient)
{
	X509 *choice = choose_from(pki, pki_certificates(pki), recipient->address);
	STACK_OF(X509) *learned = NULL;

	if (choice == NULL) {
		learned = pki_list_parse(pki, recipient->learned);
		choice = choose_from(pki, learned, recipient->address);
	}
	if (choice != NULL)
		X509_up_ref(choice);
	pki_list_free(learned);
	return choice;
}

void smime_own_keys(struct keyring *keyring, struct slice address, struct own_keys *own_r)
{
	own_r->can_sign = choose_own(keyring, address, x509_may_sign).key != NULL;
	own_r->can_encrypt = choose_own(keyring, address, x509_may_encrypt).key != NULL;
	ERR_clear_error();
}

static bool is_listed(STACK_OF(X509) * list, const X509 *certificate)
{
	for (int i = 0; i < sk_X509_num(list); i++) {
		if (X509_cmp(sk_X509_value(list, i), certificate) == 0)
			return true;
	}
	return false;
}

void smime_recipient_key(struct keyring *keyring, const struct recipient *recipient,
			 struct recipient_key *key_r)
{
	STACK_OF(X509) *accepted = pki_certificates(keyring->pki);
	X509 *choice = choose_recipient(keyring->pki, recipient);

	*key_r = (struct recipient_key){.takes_binary =
						capabilities_prefer_binary(recipient->learned)};
	for (int i = 0; i < sk_X509_num(accepted); i++)
		key_r->has_accepted |=
			x509_has_address(sk_X509_value(accepted, i), recipient->address);
	if (choice != NULL) {
		key_r->is_learned = !is_listed(accepted, choice);
		x509_fingerprint(choice, &key_r->fingerprint);
	}
	X509_free(choice);
	ERR_clear_error();
}

/* RFC 9787 8.2.3.1: adds the certificate and the CAs above it, short of the root. */
static void add_with_chain(struct pki *pki, X509 *certificate, STACK_OF(X509) * shipped)
{
	STACK_OF(X509) *known = pki_certificates(pki);

	if (certificate == NULL || is_listed(shipped, certificate))
		return;

	int first = sk_X509_push(shipped, certificate) - 1;

	for (int i = first; i >= 0 && i < sk_X509_num(shipped); i++) {
		for (int j = 0; j < sk_X509_num(known); j++) {
			X509 *issuer = sk_X509_value(known, j);

			if (X509_check_issued(issuer, sk_X509_value(shipped, i)) == X509_V_OK &&
			    X509_self_signed(issuer, 0) != 1 && !is_listed(shipped, issuer))
				sk_X509_push(shipped, issuer);
		}
	}
}

/* Finishes `cms` over `data`, appends its DER, and frees it. A NULL one is a failure. */
static bool finish(CMS_ContentInfo *cms, struct slice data, const char *action, struct buf *out,
		   struct error *error_r)
{
	BIO *input = data.len <= INT_MAX
			     ? BIO_new_mem_buf(data.len > 0 ? data.data : "", (int)data.len)
			     : NULL;
	int size = cms != NULL && input != NULL && CMS_final(cms, input, NULL, CMS_BINARY) == 1
			   ? i2d_CMS_ContentInfo(cms, NULL)
			   : 0;

	if (size > 0) {
		unsigned char *cursor = (unsigned char *)buf_reserve(out, (size_t)size);

		buf_commit(out, (size_t)i2d_CMS_ContentInfo(cms, &cursor));
	} else {
		error_set(error_r, "S/MIME %s failed: %.*s", action,
			  SLICE_ARG(slice_of(ERR_reason_error_string(ERR_peek_last_error()))));
	}
	BIO_free(input);
	CMS_ContentInfo_free(cms);
	ERR_clear_error();
	return size > 0;
}

bool smime_sign(struct keyring *keyring, struct slice from, struct slice data, bool detached,
		struct buf *out, const char **micalg_r, struct error *error_r)
{
	struct identity signer = choose_own(keyring, from, x509_may_sign);
	unsigned flags = CMS_BINARY | CMS_PARTIAL | (detached ? CMS_DETACHED : 0);

	if (signer.key == NULL)
		return error_set(
			error_r,
			"no valid RSA or ECDSA certificate signs for %.*s; import one with "
			"`keys import`",
			SLICE_ARG(from));

	X509 *for_replies = choose_own(keyring, from, x509_may_encrypt).certificate;
	STACK_OF(X509) *shipped = sk_X509_new_null();

	add_with_chain(keyring->pki, signer.certificate, shipped);
	add_with_chain(keyring->pki, for_replies, shipped);

	CMS_ContentInfo *cms = CMS_sign(NULL, NULL, shipped, NULL, flags);
	CMS_SignerInfo *info =
		cms != NULL ? CMS_add1_signer(cms, signer.certificate, signer.key, EVP_sha256(),
					      flags | CMS_NOCERTS | CMS_NOSMIMECAP)
			    : NULL;

	sk_X509_free(shipped);
	if (info == NULL || !capabilities_announce(info, for_replies)) {
		CMS_ContentInfo_free(cms);
		cms = NULL;
	}
	*micalg_r = "sha-256";
	return finish(cms, data, "signing", out, error_r);
}

static void add_recipient(STACK_OF(X509) * recipients, X509 *certificate)
{
	if (!is_listed(recipients, certificate))
		X509_add_cert(recipients, certificate, X509_ADD_FLAG_UP_REF);
}

static bool choose_all(struct keyring *keyring, const struct encrypt_request *request,
		       STACK_OF(X509) * recipients, struct error *error_r)
{
	struct identity own = choose_own(keyring, request->from, x509_may_encrypt);

	if (own.key == NULL)
		own = choose_own(keyring, SLICE(""), x509_may_encrypt);
	if (own.key == NULL)
		return error_set(error_r,
				 "there is no own S/MIME certificate to encrypt to; import "
				 "one with `keys import`");
	add_recipient(recipients, own.certificate);
	for (size_t i = 0; i < request->recipient_count; i++) {
		X509 *choice = choose_recipient(keyring->pki, &request->recipients[i]);

		if (choice == NULL)
			return error_set(error_r,
					 "%.*s has no valid RSA or ECDH certificate; import one "
					 "with `keys import`",
					 SLICE_ARG(request->recipients[i].address));
		add_recipient(recipients, choice);
		X509_free(choice);
	}
	return true;
}

bool smime_encrypt(struct keyring *keyring, const struct encrypt_request *request, struct buf *out,
		   struct error *error_r)
{
	const EVP_CIPHER *cipher = capabilities_choose_cipher(request);
	STACK_OF(X509) *recipients = sk_X509_new_null();
	bool ok = choose_all(keyring, request, recipients, error_r) &&
		  finish(CMS_encrypt(recipients, NULL, cipher, CMS_BINARY | CMS_PARTIAL),
			 request->cleartext, "encryption", out, error_r);

	pki_list_free(recipients);
	return ok;
}
