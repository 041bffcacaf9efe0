/* Describes keys and certificates for `keys list`, and finds them by what people type. */
#include "crypto/keys/inventory.h"

#include "crypto/engine/gnupg/gnupg.h"
#include "crypto/engine/internal.h"
#include "crypto/engine/openpgp/directory.h"
#include "crypto/engine/smime/pki.h"
#include "mime/address.h"

#include <openssl/err.h>
#include <time.h>

static void add_note(struct buf *out, bool applies, const char *note)
{
	if (applies)
		buf_printf(out, " [%s]", note);
}

static void add_lifetime(struct buf *out, int64_t expires)
{
	time_t when = expires;
	struct tm date;

	if (expires != INT64_MAX && gmtime_r(&when, &date) != NULL)
		buf_printf(out, " [%s %04d-%02d-%02d]",
			   expires <= time(NULL) ? "expired" : "expires", date.tm_year + 1900,
			   date.tm_mon + 1, date.tm_mday);
}

static void add_addresses(struct inventory_item *item)
{
	struct slice rest = buf_slice(&item->record.names), name;

	while (slice_next_token(&rest, '\n', &name)) {
		if (slice_find_char(name, '@') != SLICE_NONE) {
			buf_add_char(&item->description, ' ');
			buf_add_printable(&item->description, name);
		}
	}
}

/* If GnuPG cannot be asked for a revoker's key, the listing goes without. */
static void describe_openpgp(struct keyring *keyring, struct pgp_certificate *certificate,
			     struct buf *out)
{
	const struct pgp_key *primary = pgp_certificate_primary(certificate);
	struct error ignored;

	directory_heed_revokers(keyring->directory, certificate, &ignored);
	add_note(out, primary->packet->version == 6, "version 6");
	add_note(out, certificate->addresses.list.count == 0, "accepted for no address");
	add_note(out, primary->revoked, "revoked");
	add_note(out, primary->weak, "too weak to sign");
	add_note(out, certificate->disabled, "disabled");
	add_lifetime(out, primary->expires);
}

static void describe_openpgp_record(struct keyring *keyring, struct inventory_item *item)
{
	struct pgp_certificate *certificate =
		pgp_certificate_parse(buf_slice(&item->record.data), false);

	if (certificate != NULL)
		describe_openpgp(keyring, certificate, &item->description);
	pgp_certificate_free(certificate);
}

static void add_x509_name(struct buf *out, const X509_NAME *name)
{
	BIO *text = BIO_new(BIO_s_mem());
	char *data = NULL;

	X509_NAME_print_ex(text, name, 0, XN_FLAG_RFC2253 & ~ASN1_STRFLGS_ESC_MSB);

	long size = BIO_get_mem_data(text, &data);

	buf_add_char(out, ' ');
	buf_add_printable(out, slice_make(data, size > 0 ? (size_t)size : 0));
	BIO_free(text);
}

static void find_private_key(struct pki *pki, const X509 *certificate, struct inventory_item *item)
{
	const struct identities *identities = pki_identities(pki);

	for (size_t i = 0; i < identities->list.count; i++) {
		if (X509_cmp(identities->list.items[i].certificate, certificate) == 0) {
			buf_set(&item->private_key_id, identities->list.items[i].key_id);
			item->record.secret = true;
		}
	}
}

static void describe_certificate(struct pki *pki, struct inventory_item *item)
{
	X509 *certificate = x509_parse(buf_slice(&item->record.data));
	struct buf *out = &item->description;

	if (certificate == NULL)
		return;
	if (out->len == 0)
		add_x509_name(out, X509_get_subject_name(certificate));
	if (item->record.kind == KEY_X509_CERTIFICATE) {
		bool signs = x509_may_sign(certificate), encrypts = x509_may_encrypt(certificate);
		bool authority = x509_is_ca(certificate) && item->record.names.len == 0;

		find_private_key(pki, certificate, item);
		add_note(out, authority, "a CA: `keys trust` makes it an anchor");
		add_note(out, !authority && signs != encrypts, signs ? "signing" : "encryption");
		add_note(out, !authority && !signs && !encrypts, "not for mail");
		add_note(out, !authority && !x509_key_can_send(certificate),
			 "for reading mail only");
	}
	add_note(out, pki_judge(pki, certificate, NULL, time(NULL)) == SIGNATURE_KEY_REVOKED,
		 "revoked");
	add_lifetime(out, x509_time(X509_get0_notAfter(certificate)));
	X509_free(certificate);
}

static void describe_crl(struct inventory_item *item)
{
	const unsigned char *der = (const unsigned char *)item->record.data.data;
	X509_CRL *crl = d2i_X509_CRL(NULL, &der, (long)item->record.data.len);

	if (crl == NULL)
		return;
	add_x509_name(&item->description, X509_CRL_get_issuer(crl));
	buf_printf(&item->description, " [%d revoked]",
		   MAX_OF(sk_X509_REVOKED_num(X509_CRL_get_REVOKED(crl)), 0));
	X509_CRL_free(crl);
}

static bool has_certificate(struct pki *pki, const struct key_record *private_key)
{
	const struct identities *identities = pki_identities(pki);

	for (size_t i = 0; i < identities->list.count; i++) {
		if (slice_equal(identities->list.items[i].key_id, buf_slice(&private_key->id)))
			return true;
	}
	return false;
}

static void add_record(struct keyring *keyring, const struct key_record *record,
		       struct inventory *inventory)
{
	static const char *const types[KEY_KINDS] = {
		[KEY_OPENPGP] = "openpgp",	 [KEY_X509_CERTIFICATE] = "x509",
		[KEY_X509_PRIVATE] = "x509-key", [KEY_X509_ANCHOR] = "anchor",
		[KEY_X509_CRL] = "crl",
	};

	if (record->kind == KEY_X509_PRIVATE && has_certificate(keyring->pki, record))
		return;

	struct inventory_item *item = ARRAY_PUSH(&inventory->list);

	item->type = types[record->kind];
	item->record = (struct key_record){.kind = record->kind, .secret = record->secret};
	buf_add(&item->record.id, buf_slice(&record->id));
	buf_add(&item->record.names, buf_slice(&record->names));
	buf_add(&item->record.data, buf_slice(&record->data));
	add_addresses(item);
	if (record->kind == KEY_OPENPGP)
		describe_openpgp_record(keyring, item);
	else if (record->kind == KEY_X509_PRIVATE)
		add_note(&item->description, true, "of no use until its certificate is imported");
	else if (record->kind == KEY_X509_CRL)
		describe_crl(item);
	else
		describe_certificate(keyring->pki, item);
}

static void add_from_gnupg(struct keyring *keyring, struct pgp_certificate *certificate,
			   const struct gnupg_secrets *secrets, struct inventory *inventory)
{
	struct inventory_item *item = ARRAY_PUSH(&inventory->list);

	item->type = "openpgp";
	item->in_gnupg = true;
	pgp_certificate_name_record(certificate, &item->record);
	buf_add(&item->record.data, buf_slice(&certificate->packets));
	for (size_t i = 0; i < certificate->keys.count; i++)
		item->record.secret |=
			gnupg_secrets_find(secrets, certificate->keys.items[i].id) != NULL;
	add_addresses(item);
	describe_openpgp(keyring, certificate, &item->description);
	add_note(&item->description, true, "in GnuPG");
}

void inventory_add_records(struct inventory *inventory, struct keyring *keyring)
{
	for (size_t i = 0; i < keyring->records.list.count; i++)
		add_record(keyring, &keyring->records.list.items[i], inventory);
	ERR_clear_error();
}

bool inventory_add_gnupg(struct inventory *inventory, struct keyring *keyring,
			 const char **fingerprints, struct error *error_r)
{
	struct pgp_certificates certificates = {0};
	const struct gnupg_secrets *secrets = NULL;

	if (keyring->gnupg == NULL)
		return true;
	gnupg_refresh(keyring->gnupg);

	bool ok = gnupg_secrets(keyring->gnupg, &secrets, error_r) &&
		  gnupg_find(keyring->gnupg, fingerprints, &certificates, error_r);

	for (size_t i = 0; i < certificates.list.count; i++)
		add_from_gnupg(keyring, certificates.list.items[i], secrets, inventory);
	pgp_certificates_free(&certificates);
	return ok;
}

void inventory_free(struct inventory *inventory)
{
	for (size_t i = 0; i < inventory->list.count; i++) {
		struct inventory_item *item = &inventory->list.items[i];

		key_record_free(&item->record);
		buf_free(&item->private_key_id);
		buf_free(&item->description);
	}
	ARRAY_FREE(&inventory->list);
}

void inventory_item_write(const struct inventory_item *item, struct buf *out)
{
	buf_printf(out, "%-8s %-7s %.*s%.*s\n", item->type,
		   item->record.secret ? "secret" : "public", SLICE_ARG(item->record.id),
		   SLICE_ARG(item->description));
}

bool inventory_item_matches(const struct inventory_item *item, struct slice name)
{
	struct buf normal = {0};

	/* Fingerprints are pasted with gpg's spaces, OpenSSL's colons, or "0x" in front. */
	if (!mime_addr_spec_normalize(&normal, slice_trim(name))) {
		name = slice_skip(name, slice_starts_with_nocase(name, SLICE("0x")) ? 2 : 0);
		for (size_t i = 0; i < name.len; i++) {
			if (name.data[i] != ' ' && name.data[i] != ':')
				buf_add_char(&normal, name.data[i]);
		}
	}

	bool matches = slice_equal_nocase(buf_slice(&normal), buf_slice(&item->record.id)) ||
		       key_record_has_name(&item->record, buf_slice(&normal));

	buf_free(&normal);
	return matches;
}

void inventory_fingerprint(struct slice certificate, struct buf *out)
{
	struct pgp_certificate *parsed = pgp_certificate_parse(certificate, false);

	if (parsed != NULL)
		buf_add(out, buf_slice(&parsed->fingerprint));
	pgp_certificate_free(parsed);
}
