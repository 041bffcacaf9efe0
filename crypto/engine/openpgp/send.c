/*
 * Chooses the OpenPGP keys for outgoing mail, for write.c to sign and encrypt with. Encrypting is
 * done in this process under either engine, so gpg.conf adds no recipient, and a learned
 * certificate never enters the user's keyring.
 */
#include "crypto/engine/internal.h"
#include "crypto/engine/openpgp.h"
#include "crypto/engine/openpgp/directory.h"
#include "crypto/engine/openpgp/validity.h"
#include "crypto/engine/openpgp/write.h"
#include "crypto/rfc9580/armor.h"

/* What a key must be to be chosen. */
struct need {
	enum key_usage usage;
	/* Each is empty for any. */
	struct slice address;
	struct slice fingerprint;
	bool secret;
	/* With `secret`: those that GnuPG holds; NULL for those in the records. */
	const struct gnupg_secrets *held;
};

static bool has_secret(const struct pgp_key *key, const struct need *need)
{
	if (need->held == NULL)
		return key->secret;

	const struct gnupg_secret *secret = gnupg_secrets_find(need->held, key->id);

	/* gpg does not sign with a key that it takes for expired, even if it is wrong. */
	return secret != NULL && !(need->usage == KEY_USAGE_SIGN && secret->subkey->expired);
}

static bool is_certified(const struct pgp_certificate *certificate, struct slice address)
{
	struct address_names certified = {0};

	for (size_t i = 0; i < certificate->user_ids.count; i++) {
		if (certificate->user_ids.items[i].certified)
			user_id_add_address(&certified, certificate->user_ids.items[i].text);
	}
	bool found = address_names_has(&certified, address);

	address_names_free(&certified);
	return found;
}

/*
 * The newer key. But of a recipient's, a certified one comes first; and of the user's own, one that
 * every correspondent can read.
 */
static bool is_better(const struct pgp_choice *candidate, const struct pgp_choice *choice,
		      const struct need *need)
{
	if (choice->key == NULL)
		return true;
	if (need->secret && pgp_choice_is_classic(candidate) != pgp_choice_is_classic(choice))
		return pgp_choice_is_classic(candidate);
	if (!need->secret && is_certified(candidate->certificate, need->address) !=
				     is_certified(choice->certificate, need->address))
		return is_certified(candidate->certificate, need->address);
	return candidate->key->created >= choice->key->created;
}

/* Replaces the choice with any fit key that is better. */
static void consider(const struct pgp_certificate *certificate, const struct need *need,
		     struct pgp_choice *choice)
{
	if (need->address.len > 0 && !address_names_has(&certificate->addresses, need->address))
		return;
	if (need->fingerprint.len > 0 &&
	    !slice_equal(buf_slice(&certificate->fingerprint), need->fingerprint))
		return;
	for (size_t i = 0; i < certificate->keys.count; i++) {
		const struct pgp_key *key = &certificate->keys.items[i];
		struct pgp_choice candidate = {certificate, key};

		if (pgp_key_is_usable(certificate, key, need->usage) &&
		    (!need->secret || has_secret(key, need)) && is_better(&candidate, choice, need))
			*choice = candidate;
	}
}

static void consider_all(const struct pgp_certificates *certificates, const struct need *need,
			 struct pgp_choice *choice)
{
	for (size_t i = 0; i < certificates->list.count; i++)
		consider(certificates->list.items[i], need, choice);
}

/* The choice stays empty if there is no such key. */
static bool choose_own(struct keyring *keyring, struct slice address, enum key_usage usage,
		       struct pgp_choice *choice_r, struct error *error_r)
{
	struct need need = {.usage = usage,
			    .address = address,
			    .fingerprint = keyring->on_trial,
			    .secret = true};
	const struct pgp_certificates *stored, *held;

	*choice_r = (struct pgp_choice){0};
	if (!directory_stored_secrets(keyring->directory, &stored, error_r) ||
	    !directory_heed_copies(keyring->directory, stored, error_r))
		return false;
	consider_all(stored, &need, choice_r);
	if (keyring->gnupg == NULL)
		return true;
	if (!directory_held_secrets(keyring->directory, &held, error_r) ||
	    !directory_heed_copies(keyring->directory, held, error_r) ||
	    !gnupg_secrets(keyring->gnupg, &need.held, error_r))
		return false;
	consider_all(held, &need, choice_r);
	return true;
}

static bool is_copy(const struct pgp_certificate *a, const struct pgp_certificate *b)
{
	return slice_equal(buf_slice(&a->fingerprint), buf_slice(&b->fingerprint));
}

/*
 * Anyone can send an old copy of a certificate, under any address. So it is judged together with
 * the accepted copies, and undoes no revocation or expiry. It becomes NULL if it is of no use.
 */
static bool merge_accepted_copies(struct directory *directory,
				  const struct pgp_certificate **learned, struct error *error_r)
{
	const struct pgp_certificates *accepted;
	struct buf packets = {0};
	bool barred = false, ok = true;

	if (!directory_find_key(directory, pgp_certificate_primary(*learned)->id, &accepted,
				error_r))
		return false;
	for (size_t i = 0; i < accepted->list.count; i++) {
		const struct pgp_certificate *copy = accepted->list.items[i];

		if (!is_copy(copy, *learned))
			continue;
		/* GnuPG may know these, and export no packet that says so. */
		barred = barred || copy->disabled || pgp_certificate_primary(copy)->revoked;
		certificate_write(&copy->structure, false, &packets);
	}
	if (barred) {
		*learned = NULL;
	} else if (packets.len > 0) {
		buf_add(&packets, buf_slice(&(*learned)->packets));
		ok = directory_parse_learned(directory, buf_slice(&packets), learned, error_r);
	}
	buf_free(&packets);
	return ok;
}

/*
 * A learned certificate never displaces an accepted one, even one that is of no more use. It may
 * only be a later copy of it, as when the owner has extended its life.
 */
static bool may_use_learned(const struct pgp_certificate *learned,
			    const struct pgp_certificates *known, struct slice address)
{
	bool has_accepted = false;

	for (size_t i = 0; i < known->list.count; i++) {
		const struct pgp_certificate *certificate = known->list.items[i];

		if (is_copy(certificate, learned))
			return true;
		has_accepted = has_accepted || address_names_has(&certificate->addresses, address);
	}
	return !has_accepted;
}

static bool choose_recipient(struct keyring *keyring, const struct recipient *recipient,
			     struct pgp_choice *choice_r, struct error *error_r)
{
	struct need need = {.usage = KEY_USAGE_ENCRYPT, .address = recipient->address};
	const struct pgp_certificates *known;

	*choice_r = (struct pgp_choice){0};
	if (!directory_find_address(keyring->directory, recipient->address, &known, error_r) ||
	    !directory_heed_copies(keyring->directory, known, error_r))
		return false;
	consider_all(known, &need, choice_r);
	if (choice_r->key != NULL)
		return true;

	const struct pgp_certificate *learned;

	if (!directory_parse_learned(keyring->directory, recipient->learned, &learned, error_r) ||
	    (learned != NULL && !merge_accepted_copies(keyring->directory, &learned, error_r)))
		return false;
	/* Autocrypt binds a certificate to an address by its header field, not by a User ID. */
	need.address = SLICE("");
	if (learned != NULL && may_use_learned(learned, known, recipient->address))
		consider(learned, &need, choice_r);
	return true;
}

bool openpgp_own_keys(struct keyring *keyring, struct slice address, struct own_keys *own_r,
		      struct error *error_r)
{
	struct pgp_choice signing = {0}, encrypting = {0};

	directory_refresh(keyring->directory);

	bool ok = choose_own(keyring, address, KEY_USAGE_SIGN, &signing, error_r) &&
		  choose_own(keyring, address, KEY_USAGE_ENCRYPT, &encrypting, error_r);

	*own_r = (struct own_keys){signing.key != NULL, encrypting.key != NULL};
	return ok;
}

bool openpgp_recipient_key(struct keyring *keyring, const struct recipient *recipient,
			   struct recipient_key *key_r, struct error *error_r)
{
	const struct pgp_certificates *known;
	struct pgp_choice choice;

	*key_r = (struct recipient_key){0};
	directory_refresh(keyring->directory);
	if (!choose_recipient(keyring, recipient, &choice, error_r) ||
	    !directory_find_address(keyring->directory, recipient->address, &known, error_r))
		return false;
	key_r->is_learned = choice.key != NULL;
	for (size_t i = 0; i < known->list.count; i++) {
		const struct pgp_certificate *certificate = known->list.items[i];

		key_r->has_accepted |=
			address_names_has(&certificate->addresses, recipient->address);
		key_r->is_learned &= certificate != choice.certificate;
	}
	if (choice.key != NULL)
		buf_add(&key_r->fingerprint, buf_slice(&choice.certificate->fingerprint));
	return true;
}

bool openpgp_learned_is_revoked(struct keyring *keyring, struct slice packets, bool *revoked_r,
				struct error *error_r)
{
	const struct pgp_certificate *learned;

	directory_refresh(keyring->directory);

	bool ok = directory_parse_learned(keyring->directory, packets, &learned, error_r);

	*revoked_r = ok && learned != NULL && pgp_certificate_primary(learned)->revoked;
	return ok;
}

static bool choose_signer(struct keyring *keyring, struct slice from, struct pgp_choice *signer_r,
			  struct error *error_r)
{
	if (!choose_own(keyring, from, KEY_USAGE_SIGN, signer_r, error_r))
		return false;
	if (signer_r->key != NULL)
		return true;
	error_set(error_r, "no OpenPGP key signs for %.*s; use `keys import` or `keys generate`",
		  SLICE_ARG(from));
	return false;
}

bool openpgp_signing_key_id(struct keyring *keyring, struct slice from, struct buf *out,
			    struct error *error_r)
{
	struct pgp_choice signer;

	directory_refresh(keyring->directory);
	if (!choose_signer(keyring, from, &signer, error_r))
		return false;
	buf_add_str(out, key_id_text(signer.key->id).text);
	return true;
}

bool openpgp_sign(struct keyring *keyring, struct slice from, struct slice data, bool armor,
		  struct buf *out, const char **micalg_r, struct error *error_r)
{
	struct buf signature = {0};
	struct pgp_choice signer;

	directory_refresh(keyring->directory);

	bool ok = choose_signer(keyring, from, &signer, error_r) &&
		  pgp_write_signed(keyring, &signer, data, NULL, &signature, micalg_r, error_r);

	if (ok && armor)
		armor_write(out, "SIGNATURE", buf_slice(&signature),
			    signer.key->packet->version != 6);
	else if (ok)
		buf_add(out, buf_slice(&signature));
	buf_free(&signature);
	return ok;
}

static void add_choice(struct pgp_choices *choices, struct pgp_choice choice)
{
	for (size_t i = 0; i < choices->list.count; i++) {
		if (choices->list.items[i].key->id == choice.key->id)
			return;
	}
	*ARRAY_PUSH(&choices->list) = choice;
}

static bool choose_all(struct keyring *keyring, const struct encrypt_request *request,
		       struct pgp_choices *choices, struct error *error_r)
{
	struct pgp_choice choice;

	for (size_t i = 0; i < request->recipient_count; i++) {
		if (!choose_recipient(keyring, &request->recipients[i], &choice, error_r))
			return false;
		if (choice.key == NULL)
			return error_set(error_r,
					 "%.*s has no usable OpenPGP certificate; import one with "
					 "`keys import`",
					 SLICE_ARG(request->recipients[i].address));
		add_choice(choices, choice);
	}
	if (!choose_own(keyring, request->from, KEY_USAGE_ENCRYPT, &choice, error_r) ||
	    (choice.key == NULL &&
	     !choose_own(keyring, SLICE(""), KEY_USAGE_ENCRYPT, &choice, error_r)))
		return false;
	if (choice.key == NULL)
		return error_set(error_r, "there is no own OpenPGP key to encrypt to; use `keys "
					  "import` or `keys generate`");
	add_choice(choices, choice);
	return true;
}

bool openpgp_can_sign_inside(struct keyring *keyring, const struct encrypt_request *request,
			     bool *readable_r, struct error *error_r)
{
	struct pgp_choices choices = {0};
	struct pgp_choice signer;

	directory_refresh(keyring->directory);

	bool ok = choose_all(keyring, request, &choices, error_r) &&
		  choose_signer(keyring, request->from, &signer, error_r);

	*readable_r = ok && (pgp_choice_is_classic(&signer) || pgp_choices_take_seipd_v2(&choices));
	ARRAY_FREE(&choices.list);
	return ok;
}

bool openpgp_encrypt(struct keyring *keyring, const struct encrypt_request *request,
		     struct buf *out, struct error *error_r)
{
	struct pgp_choices choices = {0};
	struct buf signed_message = {0}, packed = {0};
	struct pgp_choice signer;
	const char *micalg;

	directory_refresh(keyring->directory);

	bool ok = choose_all(keyring, request, &choices, error_r);

	if (ok && request->sign)
		ok = choose_signer(keyring, request->from, &signer, error_r) &&
		     pgp_write_signed(keyring, &signer, request->cleartext, &choices,
				      &signed_message, &micalg, error_r);
	struct slice data = request->sign ? buf_slice(&signed_message) : request->cleartext;
	bool compressed = ok && request->compress &&
			  pgp_write_compressed(&choices, data, request->sign, &packed);

	if (compressed) {
		buf_free(&signed_message);
		data = buf_slice(&packed);
	}
	ok = ok && pgp_write_encrypted(&choices, data, request->sign || compressed, out, error_r);
	buf_free(&packed);
	buf_free(&signed_message);
	ARRAY_FREE(&choices.list);
	return ok;
}

bool openpgp_own_certificate(struct keyring *keyring, struct slice address, struct buf *out,
			     struct error *error_r)
{
	struct pgp_choice choice;

	directory_refresh(keyring->directory);
	if (!choose_own(keyring, address, KEY_USAGE_ENCRYPT, &choice, error_r))
		return false;
	if (choice.key != NULL)
		pgp_certificate_write_minimal(choice.certificate, choice.key, address, out);
	return true;
}
