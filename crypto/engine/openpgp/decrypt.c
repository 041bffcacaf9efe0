/*
 * Opens an OpenPGP message with a known session key, or by trying each of the user's keys on each
 * recipient that may be that key. No cleartext is handed on before its integrity is known.
 */
#include "crypto/engine/fault.h"
#include "crypto/engine/internal.h"
#include "crypto/engine/limits.h"
#include "crypto/engine/openpgp/directory.h"
#include "crypto/engine/openpgp/trial.h"
#include "crypto/engine/openpgp/verify.h"
#include "crypto/rfc9580/armor.h"
#include "util/pack.h"

/* With more recipients than this, a message is noted as wanting any new secret key. */
#define MAX_WANTED_RECIPIENTS 16

struct attempt {
	struct opening opening;
	unsigned trials_left;
	enum rfc9580_result result;
	/* The fingerprint of the certificate whose key opened it. */
	struct slice recipient;
};

typedef ARRAY(struct own_key) own_key_list;

/* Keeps the result that says most. Above all, a passing failure is never replaced by a verdict. */
static void note_result(struct attempt *attempt, enum rfc9580_result result)
{
	static const int rank[] = {
		[RFC9580_NO_KEY] = 0,	  [RFC9580_UNSUPPORTED] = 1, [RFC9580_DAMAGED] = 2,
		[RFC9580_OVER_LIMIT] = 3, [RFC9580_UNAVAILABLE] = 4, [RFC9580_OK] = 5,
	};

	if (rank[result] > rank[attempt->result])
		attempt->result = result;
}

static bool is_over(const struct attempt *attempt)
{
	return attempt->result == RFC9580_OK || attempt->result == RFC9580_OVER_LIMIT;
}

static void try_known_session_key(struct attempt *attempt, struct slice packed)
{
	struct opening *opening = &attempt->opening;
	struct unpack in = unpack_start(packed);
	struct rfc9580_session_key *key = &opening->session_key;

	key->cipher = unpack_u8(&in);
	if (!unpack_more(&in) || in.rest.len > sizeof(key->key))
		return;
	key->size = in.rest.len;
	memcpy(key->key, in.rest.data, key->size);
	if (rfc9580_decrypt(&opening->encrypted, key, opening->max_size, &opening->content) ==
	    RFC9580_OK)
		attempt->result = RFC9580_OK;
}

static bool may_be_for(const struct rfc9580_recipient *recipient, const struct own_key *key)
{
	return key->algorithm != 0 &&
	       key_algorithm_family(recipient->algorithm) == key->algorithm &&
	       (recipient->key_id == 0 ? key->encrypts : recipient->key_id == key->id);
}

static void try_key(struct attempt *attempt, const struct rfc9580_recipient *recipient,
		    const struct own_key *key)
{
	if (attempt->trials_left == 0) {
		note_result(attempt, RFC9580_OVER_LIMIT);
		return;
	}
	attempt->trials_left--;
	note_result(attempt, trial_run(&attempt->opening, recipient, key));
	if (attempt->result == RFC9580_OK)
		attempt->recipient = key->fingerprint;
}

static void try_recipients(struct attempt *attempt, const own_key_list *keys, bool hidden)
{
	const struct rfc9580_encrypted *encrypted = &attempt->opening.encrypted;
	/* RFC 9580 10.3.2.1 */
	unsigned version = encrypted->container == RFC9580_CONTAINER_SEIPD_V2 ? 6 : 3;
	struct slice rest = encrypted->session_keys;
	struct rfc9580_recipient recipient;

	while (rfc9580_recipient_next(&rest, &recipient)) {
		if (recipient.version != version || (recipient.key_id == 0) != hidden)
			continue;
		for (size_t i = 0; i < keys->count && !is_over(attempt); i++) {
			if (may_be_for(&recipient, &keys->items[i]))
				try_key(attempt, &recipient, &keys->items[i]);
		}
	}
}

/* Takes over `keys`. */
static void try_own_keys(struct attempt *attempt, own_key_list *keys, unsigned max_trials)
{
	attempt->trials_left = max_trials;
	try_recipients(attempt, keys, false);
	try_recipients(attempt, keys, true);
	ARRAY_FREE(keys);
}

static void try_stored_keys(struct attempt *attempt)
{
	const struct pgp_certificates *own;
	own_key_list keys = {0};

	if (!directory_stored_secrets(attempt->opening.keyring->directory, &own,
				      attempt->opening.error)) {
		note_result(attempt, RFC9580_UNAVAILABLE);
		return;
	}
	for (size_t i = 0; i < own->list.count; i++) {
		const struct pgp_certificate *certificate = own->list.items[i];

		for (size_t j = 0; j < certificate->keys.count; j++) {
			const struct pgp_key *key = &certificate->keys.items[j];

			if (key->secret)
				*ARRAY_PUSH(&keys) = (struct own_key){
					.id = key->id,
					.algorithm = key_algorithm_family(key->packet->algorithm),
					.encrypts = !key->bound ||
						    (key->usage & KEY_USAGE_ENCRYPT) != 0,
					.fingerprint = buf_slice(&certificate->fingerprint),
					.stored = {certificate, key},
				};
		}
	}
	try_own_keys(attempt, &keys, ENGINE_MAX_STORED_KEY_TRIALS);
}

static void try_held_keys(struct attempt *attempt)
{
	const struct gnupg_secrets *secrets;
	own_key_list keys = {0};

	if (!gnupg_secrets(attempt->opening.keyring->gnupg, &secrets, attempt->opening.error)) {
		note_result(attempt, RFC9580_UNAVAILABLE);
		return;
	}
	for (size_t i = 0; i < secrets->keys.count; i++) {
		const struct gnupg_secret *secret = &secrets->keys.items[i];

		*ARRAY_PUSH(&keys) = (struct own_key){
			.id = secret->id,
			.algorithm = secret->algorithm,
			.encrypts = secret->encrypts,
			.fingerprint = slice_of(secret->primary->fpr),
			.held = secret,
		};
	}
	try_own_keys(attempt, &keys, ENGINE_MAX_KEY_TRIALS);
}

static bool note_wanted(struct attempt *attempt, struct buf *wanted)
{
	struct slice rest = attempt->opening.encrypted.session_keys;
	struct rfc9580_recipient recipient;

	for (size_t count = 0; rfc9580_recipient_next(&rest, &recipient); count++) {
		if (recipient.key_id == 0 || count == MAX_WANTED_RECIPIENTS)
			return keyring_want(attempt->opening.keyring, WANTED_OPENPGP_ANY_SECRET, 0,
					    wanted, attempt->opening.error);
		if (!keyring_want(attempt->opening.keyring, WANTED_OPENPGP_SECRET, recipient.key_id,
				  wanted, attempt->opening.error))
			return false;
	}
	return true;
}

static bool hand_over(struct attempt *attempt, bool skip_verification,
		      struct decryption *decryption_r)
{
	const struct rfc9580_session_key *key = &attempt->opening.session_key;

	if (!skip_verification &&
	    !openpgp_verify_packets(
		    attempt->opening.keyring, buf_slice(&attempt->opening.content.literal),
		    buf_slice(&attempt->opening.content.signatures), attempt->recipient,
		    &decryption_r->verification, attempt->opening.error))
		return false;
	if (key->size > 0) {
		pack_u8(&decryption_r->session_key, (uint8_t)key->cipher);
		buf_add(&decryption_r->session_key, slice_make(key->key, key->size));
	}
	decryption_r->cleartext = buf_take(&attempt->opening.content.literal);
	decryption_r->file_name = buf_take(&attempt->opening.content.file_name);
	decryption_r->is_utf8 = attempt->opening.content.is_utf8;
	decryption_r->outcome = DECRYPT_OK;
	return true;
}

static bool conclude(struct attempt *attempt, bool skip_verification,
		     struct decryption *decryption_r)
{
	switch (attempt->result) {
	case RFC9580_OK:
		return hand_over(attempt, skip_verification, decryption_r);
	case RFC9580_NO_KEY:
		decryption_r->outcome = DECRYPT_NO_KEY;
		return note_wanted(attempt, &decryption_r->wanted);
	case RFC9580_DAMAGED:
		decryption_r->outcome = DECRYPT_DAMAGED;
		return fault_rule_out(attempt->opening.error);
	case RFC9580_UNSUPPORTED:
		decryption_r->outcome = DECRYPT_UNSUPPORTED;
		return true;
	case RFC9580_OVER_LIMIT:
		decryption_r->outcome = DECRYPT_OVER_LIMIT;
		return true;
	case RFC9580_UNAVAILABLE:
		break;
	}
	return false;
}

bool openpgp_decrypt(struct keyring *keyring, const struct decrypt_request *request,
		     struct decryption *decryption_r, struct error *error_r)
{
	struct attempt attempt = {
		.opening = {.keyring = keyring, .max_size = request->max_size, .error = error_r}};
	struct buf scratch = {0};

	*decryption_r = (struct decryption){0};
	directory_refresh(keyring->directory);
	attempt.result = rfc9580_encrypted_parse(armor_unwrap(request->ciphertext, &scratch),
						 &attempt.opening.encrypted);
	if (attempt.result == RFC9580_OK &&
	    attempt.opening.encrypted.container == RFC9580_CONTAINER_SED) {
		buf_free(&scratch);
		decryption_r->outcome = DECRYPT_WEAK;
		return true;
	}
	if (attempt.result == RFC9580_OK) {
		attempt.result = RFC9580_NO_KEY;
		try_known_session_key(&attempt, request->session_key);
		if (!is_over(&attempt))
			try_stored_keys(&attempt);
		if (!is_over(&attempt) && keyring->gnupg != NULL)
			try_held_keys(&attempt);
	}

	if (attempt.result != RFC9580_UNAVAILABLE)
		keyring_forget_lock(keyring);

	bool ok = conclude(&attempt, request->skip_verification, decryption_r);

	buf_free(&scratch);
	rfc9580_content_free(&attempt.opening.content);
	wipe(&attempt.opening.session_key, sizeof(attempt.opening.session_key));
	return ok;
}
