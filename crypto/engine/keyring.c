/* A keyring's life, and noticing when it has gained what a message needed. */
#include "crypto/engine/internal.h"

#include "crypto/engine/gnupg/gnupg.h"
#include "crypto/engine/openpgp/directory.h"
#include "crypto/engine/openpgp/validity.h"
#include "crypto/engine/smime/pki.h"
#include "util/pack.h"

#include <openssl/sha.h>

struct keyring *keyring_open(const struct keyring_settings *settings, struct key_records *records)
{
	struct keyring *keyring = xcalloc(1, sizeof(*keyring));

	keyring->records = *records;
	*records = (struct key_records){0};
	if (settings->engine == KEYRING_GNUPG)
		keyring->gnupg = gnupg_new(settings);
	keyring->directory = directory_new(&keyring->records, keyring->gnupg);
	keyring->pki = pki_new(&keyring->records);
	return keyring;
}

void keyring_free(struct keyring *keyring)
{
	if (keyring == NULL)
		return;
	pki_free(keyring->pki);
	directory_free(keyring->directory);
	gnupg_free(keyring->gnupg);
	key_records_free(&keyring->records);
	free(keyring);
}

void keyring_shun_agent(struct keyring *keyring, bool shunned)
{
	if (keyring->gnupg != NULL)
		gnupg_shun_agent(keyring->gnupg, shunned);
}

void keyring_forbid_prompts(struct keyring *keyring, bool forbidden)
{
	if (keyring->gnupg != NULL)
		gnupg_forbid_prompts(keyring->gnupg, forbidden);
}

static void describe_stored_secrets(const struct keyring *keyring, uint64_t key_id, struct buf *out)
{
	struct key_id_text name = key_id_text(key_id);

	for (size_t i = 0; i < keyring->records.list.count; i++) {
		const struct key_record *record = &keyring->records.list.items[i];

		if (record->kind == KEY_OPENPGP && record->secret &&
		    (key_id == 0 || key_record_has_name(record, slice_of(name.text))))
			buf_add(out, buf_slice(&record->data));
	}
}

static bool describe_secrets(struct keyring *keyring, uint64_t key_id, struct buf *out,
			     struct error *error_r)
{
	const struct gnupg_secrets *held = NULL;

	describe_stored_secrets(keyring, key_id, out);
	if (keyring->gnupg == NULL)
		return true;
	if (!gnupg_secrets(keyring->gnupg, &held, error_r))
		return false;
	for (size_t i = 0; i < held->keys.count; i++) {
		if (key_id == 0 || held->keys.items[i].id == key_id)
			pack_u64(out, held->keys.items[i].id);
	}
	return true;
}

static bool describe_certificates(struct keyring *keyring, uint64_t key_id, struct buf *out,
				  struct error *error_r)
{
	const struct pgp_certificates *found;

	if (!directory_find_key(keyring->directory, key_id, &found, error_r) ||
	    !directory_heed_copies(keyring->directory, found, error_r))
		return false;
	for (size_t i = 0; i < found->list.count; i++) {
		const struct pgp_certificate *certificate = found->list.items[i];
		const struct pgp_key *key = pgp_certificate_find_key(certificate, key_id);

		if (key == NULL)
			continue;
		pack_u8(out,
			(uint8_t)pgp_key_judge(certificate, key, KEY_USAGE_SIGN, key->created));
		pack_u64(out, (uint64_t)pgp_certificate_primary(certificate)->expires);
		pack_u64(out, (uint64_t)key->expires);
		for (size_t j = 0; j < certificate->addresses.list.count; j++)
			pack_bytes(out, slice_of(certificate->addresses.list.items[j]));
	}
	return true;
}

static void describe_records(const struct keyring *keyring, enum key_kind kind, struct buf *out)
{
	for (size_t i = 0; i < keyring->records.list.count; i++) {
		if (keyring->records.list.items[i].kind == kind)
			buf_add(out, buf_slice(&keyring->records.list.items[i].id));
	}
}

/* Appends nothing while the key is certain to be locked, and has not been imported as well. */
static bool describe_lock(struct keyring *keyring, uint64_t key_id, struct buf *out,
			  struct error *error_r)
{
	bool locked = false;

	describe_stored_secrets(keyring, key_id, out);
	if (keyring->gnupg != NULL && !gnupg_is_locked(keyring->gnupg, key_id, &locked, error_r))
		return false;
	if (!locked)
		pack_u64(out, key_id);
	return true;
}

static uint64_t state_of(struct slice facts)
{
	unsigned char digest[SHA256_DIGEST_LENGTH];
	struct unpack in = unpack_start(slice_make(digest, sizeof(digest)));

	SHA256((const unsigned char *)facts.data, facts.len, digest);
	return unpack_u64(&in);
}

/* A digest of all that the keyring has which bears on one want. */
static bool current_state(struct keyring *keyring, enum wanted_kind kind, uint64_t key_id,
			  uint64_t *state_r, struct error *error_r)
{
	struct buf facts = {0};
	bool ok = true;

	switch (kind) {
	case WANTED_OPENPGP_SECRET:
	case WANTED_OPENPGP_ANY_SECRET:
		ok = describe_secrets(keyring, key_id, &facts, error_r);
		break;
	case WANTED_OPENPGP_CERTIFICATE:
		ok = describe_certificates(keyring, key_id, &facts, error_r);
		break;
	case WANTED_X509_SECRET:
		describe_records(keyring, KEY_X509_CERTIFICATE, &facts);
		describe_records(keyring, KEY_X509_PRIVATE, &facts);
		break;
	case WANTED_X509_TRUST:
		describe_records(keyring, KEY_X509_CERTIFICATE, &facts);
		describe_records(keyring, KEY_X509_ANCHOR, &facts);
		break;
	case WANTED_X509_REVOCATION:
		describe_records(keyring, KEY_X509_CRL, &facts);
		break;
	case WANTED_OPENPGP_UNLOCKING:
		ok = describe_lock(keyring, key_id, &facts, error_r);
		break;
	}
	*state_r = state_of(buf_slice(&facts));
	buf_free(&facts);
	return ok;
}

static void pack_want(struct buf *wanted, enum wanted_kind kind, uint64_t key_id, uint64_t state)
{
	pack_u8(wanted, (uint8_t)kind);
	pack_u64(wanted, key_id);
	pack_u64(wanted, state);
}

/* The state is not looked up, since the key may have been unlocked a moment after the failure. */
bool keyring_met_lock(struct keyring *keyring, struct buf *wanted)
{
	if (keyring->locked_key != 0 && wanted != NULL)
		pack_want(wanted, WANTED_OPENPGP_UNLOCKING, keyring->locked_key,
			  state_of(SLICE("")));
	return keyring->locked_key != 0;
}

void keyring_forget_lock(struct keyring *keyring)
{
	keyring->locked_key = 0;
}

bool keyring_want(struct keyring *keyring, enum wanted_kind kind, uint64_t key_id,
		  struct buf *wanted, struct error *error_r)
{
	uint64_t state;

	if (!current_state(keyring, kind, key_id, &state, error_r))
		return false;
	pack_want(wanted, kind, key_id, state);
	return true;
}

bool keyring_has_wanted(struct keyring *keyring, struct slice wanted, bool *found_r,
			struct error *error_r)
{
	struct unpack in = unpack_start(wanted);

	*found_r = false;
	directory_refresh(keyring->directory);
	while (unpack_more(&in) && !*found_r) {
		enum wanted_kind kind = unpack_u8(&in);
		uint64_t key_id = unpack_u64(&in);
		uint64_t then = unpack_u64(&in), now;

		if (!current_state(keyring, kind, key_id, &now, error_r))
			return false;
		*found_r = now != then;
	}
	return true;
}

bool keyring_gnupg_import(struct keyring *keyring, struct slice keys, struct buf *fingerprints,
			  struct error *error_r)
{
	return gnupg_import(keyring->gnupg, keys, fingerprints, error_r);
}

bool keyring_gnupg_delete(struct keyring *keyring, struct slice fingerprint, struct error *error_r)
{
	char *text = slice_dup(fingerprint);
	bool ok = gnupg_delete(keyring->gnupg, text, error_r);

	free(text);
	return ok;
}
