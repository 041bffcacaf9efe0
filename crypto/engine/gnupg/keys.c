/* Lists, exports, imports and deletes the keys of a GnuPG home. */
#include "crypto/engine/gnupg/agent.h"

#include "crypto/engine/limits.h"
#include "crypto/rfc9580/armor.h"
#include "util/file.h"

#include <time.h>

/* Matches no key: a fingerprint of zeroes. */
#define NO_SUCH_KEY "0000000000000000000000000000000000000000"

static bool run_listing(struct gnupg *gnupg, const char **patterns, bool secret, gnupg_keys *keys,
			struct error *error_r)
{
	gpgme_key_t key;

	if (!gnupg_begin(gnupg, error_r))
		return false;

	gpgme_error_t code = gpgme_op_keylist_ext_start(gnupg->context, patterns, secret, 0);

	while (code == 0 && (code = gpgme_op_keylist_next(gnupg->context, &key)) == 0)
		*ARRAY_PUSH(keys) = key;
	if (gpgme_err_code(code) == GPG_ERR_EOF)
		code = gnupg->status.other_error;
	return code == 0 || gnupg_fail(gnupg, "list keys", code, error_r);
}

/* A gpg that fails to start also lists nothing, so it must be heard to say "not found". */
static bool list_keys(struct gnupg *gnupg, const char **patterns, bool secret, gnupg_keys *keys,
		      struct error *error_r)
{
	const char *absent[] = {NO_SUCH_KEY, NULL};

	if (!run_listing(gnupg, patterns, secret, keys, error_r))
		return false;
	if (keys->count == 0 && patterns == NULL &&
	    !run_listing(gnupg, absent, false, keys, error_r))
		return false;
	return keys->count > 0 || gnupg->status.not_found ||
	       gnupg_fail(gnupg, "list keys", 0, error_r);
}

static enum key_algorithm algorithm_of(gpgme_subkey_t subkey)
{
	switch (subkey->pubkey_algo) {
	case GPGME_PK_RSA:
	case GPGME_PK_RSA_E:
		return KEY_RSA;
	case GPGME_PK_ELG:
	case GPGME_PK_ELG_E:
		return KEY_ELGAMAL;
	case GPGME_PK_ECDH:
		return KEY_ECDH;
	default:
		return 0;
	}
}

static void index_secrets(struct gnupg_secrets *secrets)
{
	for (size_t i = 0; i < secrets->primaries.count; i++) {
		gpgme_key_t primary = secrets->primaries.items[i];

		for (gpgme_subkey_t subkey = primary->subkeys; subkey; subkey = subkey->next) {
			if (subkey->secret)
				*ARRAY_PUSH(&secrets->keys) = (struct gnupg_secret){
					.id = key_id_parse(subkey->keyid),
					.algorithm = algorithm_of(subkey),
					.encrypts = subkey->can_encrypt,
					.primary = primary,
					.subkey = subkey,
				};
		}
	}
}

/* Without its agent gpg lists no secret key and no error, so the agent is watched throughout. */
static bool list_secrets(struct gnupg *gnupg, struct error *error_r)
{
	assuan_context_t agent = gnupg_agent_start(gnupg, error_r);

	if (agent == NULL)
		return false;

	bool ok = list_keys(gnupg, NULL, true, &gnupg->secrets.primaries, error_r);
	gpgme_error_t code = gnupg_agent_ping(agent);

	assuan_release(agent);
	if (ok && code != 0)
		ok = gnupg_fail(gnupg, "list secret keys", code, error_r);
	if (ok)
		index_secrets(&gnupg->secrets);
	else
		gnupg_forget_secrets(gnupg);
	return ok;
}

bool gnupg_secrets(struct gnupg *gnupg, const struct gnupg_secrets **secrets_r,
		   struct error *error_r)
{
	*secrets_r = &gnupg->secrets;
	if (!gnupg->secrets_listed)
		gnupg->secrets_listed = gnupg_is_unused(gnupg) || list_secrets(gnupg, error_r);
	return gnupg->secrets_listed;
}

const struct gnupg_secret *gnupg_secrets_find(const struct gnupg_secrets *secrets, uint64_t key_id)
{
	for (size_t i = 0; i < secrets->keys.count; i++) {
		if (secrets->keys.items[i].id == key_id)
			return &secrets->keys.items[i];
	}
	return NULL;
}

static bool export_keys(struct gnupg *gnupg, const char **fingerprints, gpgme_export_mode_t mode,
			struct buf *out, struct error *error_r)
{
	struct gnupg_stream stream;
	struct buf exported = {0}, scratch = {0};

	if (!gnupg_begin(gnupg, error_r))
		return false;

	gpgme_error_t code = gpgme_op_export_ext(
		gnupg->context, fingerprints, mode,
		gnupg_stream_write(&stream, &exported, ENGINE_MAX_KEY_FILE_SIZE));
	bool ok = code == 0 && exported.len > 0;

	gnupg_stream_close(&stream);
	/* gpg.conf may ask for armor. */
	buf_add(out, armor_unwrap(buf_slice(&exported), &scratch));
	buf_free(&exported);
	buf_free(&scratch);
	return ok || gnupg_fail(gnupg, "export a key", code != 0 ? code : gnupg->status.other_error,
				error_r);
}

static bool has_full_validity(gpgme_key_t listed, const struct pgp_user_id *user_id)
{
	struct address_names own = {0}, valid = {0};

	user_id_add_address(&own, user_id->text);
	for (gpgme_user_id_t uid = listed->uids; uid != NULL; uid = uid->next) {
		if (uid->validity >= GPGME_VALIDITY_FULL)
			user_id_add_address(&valid, slice_of(uid->uid));
	}

	bool found = own.list.count > 0 && address_names_has(&valid, slice_of(own.list.items[0]));

	address_names_free(&own);
	address_names_free(&valid);
	return found;
}

/*
 * Adds what only GnuPG knows: its validity, disabled keys, and the word of a "sensitive" revoker,
 * whom it does not export. Its word on expiry is not taken, since it wraps round in 2106 and is
 * about now, not the time of signing.
 */
static void apply_listing(gpgme_key_t listed, bool needs_validity,
			  struct pgp_certificate *certificate)
{
	certificate->disabled = listed->disabled;
	certificate->keys.items[0].revoked |= listed->revoked;
	for (size_t i = 0; i < certificate->user_ids.count; i++) {
		struct pgp_user_id *user_id = &certificate->user_ids.items[i];

		user_id->certified = has_full_validity(listed, user_id);
		user_id->distrusted = needs_validity && !user_id->certified;
	}
	address_names_free(&certificate->addresses);
	pgp_certificate_addresses(certificate, time(NULL), &certificate->addresses);
}

static gpgme_key_t find_listed(const gnupg_keys *keys, struct slice fingerprint)
{
	for (size_t i = 0; i < keys->count; i++) {
		if (slice_is(fingerprint, keys->items[i]->fpr))
			return keys->items[i];
	}
	return NULL;
}

/* The export is whole: a minimal one drops expired subkeys, which old mail was signed with. */
static bool add_certificates(struct gnupg *gnupg, const gnupg_keys *keys, bool needs_validity,
			     struct pgp_certificates *found, struct error *error_r)
{
	if (keys->count == 0)
		return true;

	const char **fingerprints = xcalloc(keys->count + 1, sizeof(*fingerprints));
	struct buf exported = {0};
	struct slice rest, key;

	for (size_t i = 0; i < keys->count; i++)
		fingerprints[i] = keys->items[i]->fpr;

	bool ok = export_keys(gnupg, fingerprints, 0, &exported, error_r);

	for (rest = buf_slice(&exported); ok && packet_next_key(&rest, &key);) {
		struct pgp_certificate *certificate = pgp_certificate_parse(key, false);
		gpgme_key_t listed =
			certificate != NULL
				? find_listed(keys, buf_slice(&certificate->fingerprint))
				: NULL;

		if (listed != NULL) {
			apply_listing(listed, needs_validity, certificate);
			*ARRAY_PUSH(&found->list) = certificate;
		} else {
			pgp_certificate_free(certificate);
		}
	}
	buf_free(&exported);
	free(fingerprints);
	return ok;
}

bool gnupg_find(struct gnupg *gnupg, const char **patterns, struct pgp_certificates *found,
		struct error *error_r)
{
	gnupg_keys keys = {0};
	bool ok = gnupg_is_unused(gnupg) ||
		  (list_keys(gnupg, patterns, false, &keys, error_r) &&
		   add_certificates(gnupg, &keys, gnupg->validity, found, error_r));

	gnupg_keys_free(&keys);
	return ok;
}

bool gnupg_find_own(struct gnupg *gnupg, struct pgp_certificates *found, struct error *error_r)
{
	const struct gnupg_secrets *secrets;

	return gnupg_secrets(gnupg, &secrets, error_r) &&
	       add_certificates(gnupg, &secrets->primaries, false, found, error_r);
}

bool gnupg_export_secret(struct gnupg *gnupg, const char *fingerprint, struct buf *out,
			 struct error *error_r)
{
	const char *fingerprints[] = {fingerprint, NULL};

	return export_keys(gnupg, fingerprints, GPGME_EXPORT_MODE_SECRET, out, error_r);
}

bool gnupg_import(struct gnupg *gnupg, struct slice keys, struct buf *fingerprints,
		  struct error *error_r)
{
	struct gnupg_stream stream;

	if (!file_make_directory(gnupg->home, error_r) || !gnupg_begin(gnupg, error_r))
		return false;

	gpgme_error_t code =
		gpgme_op_import(gnupg->context, gnupg_stream_read(&stream, keys, SLICE("")));

	gnupg_stream_close(&stream);
	if (code != 0)
		return gnupg_fail(gnupg, "import keys", code, error_r);

	gpgme_import_result_t result = gpgme_op_import_result(gnupg->context);

	for (gpgme_import_status_t item = result->imports; item != NULL; item = item->next) {
		if (item->result != 0)
			return gnupg_fail(gnupg, "import a key", item->result, error_r);
		if (item->fpr != NULL &&
		    slice_find(buf_slice(fingerprints), slice_of(item->fpr)) == SLICE_NONE)
			buf_printf(fingerprints, "%s\n", item->fpr);
	}
	if (gnupg->status.other_error != 0)
		return gnupg_fail(gnupg, "import keys", gnupg->status.other_error, error_r);
	if (result->not_imported > 0 || result->no_user_id > 0 ||
	    (result->imports == NULL && result->new_revocations == 0))
		return error_set(error_r,
				 "GnuPG refused a key, or lacks the key that a revocation is for; "
				 "`gpg --homedir %s --import` on the file says why",
				 gnupg->home);
	return true;
}

bool gnupg_delete(struct gnupg *gnupg, const char *fingerprint, struct error *error_r)
{
	const char *patterns[] = {fingerprint, NULL};
	gnupg_keys keys = {0};
	bool ok = list_keys(gnupg, patterns, false, &keys, error_r);
	gpgme_error_t code = 0;

	if (ok && keys.count > 0)
		code = gpgme_op_delete_ext(gnupg->context, keys.items[0], GPGME_DELETE_FORCE);
	gnupg_keys_free(&keys);
	if (gpgme_err_code(code) == GPG_ERR_CONFLICT)
		return error_set(
			error_r,
			"%s is a secret key in GnuPG, which other programs may need; delete "
			"it with `gpg --homedir %s --delete-secret-and-public-keys`",
			fingerprint, gnupg->home);
	return ok && (code == 0 || gnupg_fail(gnupg, "delete a key", code, error_r));
}
