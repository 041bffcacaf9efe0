/*
 * Opens an OpenPGP message by whichever means can: a known session key, the stored keys through
 * the RFC 9580 module or through librnp, or the keys that GnuPG holds. No cleartext is handed
 * on before its integrity is known.
 */
#include "crypto/engine/internal.h"
#include "crypto/engine/limits.h"
#include "crypto/engine/openpgp/builtin.h"
#include "crypto/engine/openpgp/directory.h"
#include "crypto/engine/openpgp/verify.h"
#include "crypto/rfc9580/armor.h"
#include "util/pack.h"

/* With more recipients than this, a message is noted as wanting any new secret key. */
#define MAX_WANTED_RECIPIENTS 16
/* Where the key ID lies in a version 3 session key packet (RFC 9580 5.1.1). */
#define KEY_ID_END 9
/* Enough of an encrypted packet for gpg to take it as one. */
#define SEIPD_START_SIZE 64

struct attempt {
	struct keyring *keyring;
	struct rfc9580_encrypted encrypted;
	size_t max_size;
	struct error *error;
	unsigned trials;
	enum rfc9580_result result;
	struct rfc9580_content content;
	struct rfc9580_session_key session_key;
	/* The fingerprint of the key that opened it, if the RFC 9580 module did. */
	struct buf recipient;
};

/* One of the user's version 4 keys: stored if it has a `certificate`, and otherwise GnuPG's. */
struct own_key {
	uint64_t id;
	enum pgp_algorithm algorithm;
	bool encrypts;
	const struct pgp_certificate *certificate;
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
	return attempt->result == RFC9580_OK || attempt->result == RFC9580_OVER_LIMIT ||
	       attempt->trials > ENGINE_MAX_KEY_TRIALS;
}

static void try_known_session_key(struct attempt *attempt, struct slice packed)
{
	struct unpack in = unpack_start(packed);
	struct rfc9580_session_key *key = &attempt->session_key;

	key->cipher = unpack_u8(&in);
	if (!unpack_more(&in) || in.rest.len > sizeof(key->key))
		return;
	key->size = in.rest.len;
	memcpy(key->key, in.rest.data, key->size);
	if (rfc9580_decrypt(&attempt->encrypted, key, attempt->max_size, &attempt->content) ==
	    RFC9580_OK)
		attempt->result = RFC9580_OK;
}

static void try_keyset(struct attempt *attempt, struct rfc9580_keyset *keyset)
{
	struct slice recipient;
	enum rfc9580_result result = rfc9580_session_key_recover(keyset, &attempt->encrypted,
								 &attempt->session_key, &recipient);

	if (result == RFC9580_OK) {
		buf_set(&attempt->recipient, recipient);
		result = rfc9580_decrypt(&attempt->encrypted, &attempt->session_key,
					 attempt->max_size, &attempt->content);
	}
	note_result(attempt, result);
}

/* Shown only the start of the data, gpg finds it damaged, but tells the session key first. */
static enum rfc9580_result open_with_key_from_gpg(struct attempt *attempt, struct slice packet)
{
	struct buf start = {0}, unused = {0};

	packet_write(&start, PACKET_SEIPD,
		     slice_head(attempt->encrypted.data.body, SEIPD_START_SIZE));
	attempt->session_key.size = 0;

	enum rfc9580_result result =
		gnupg_unwrap(attempt->keyring->gnupg, packet, buf_slice(&start), &unused,
			     &attempt->session_key, attempt->error);

	buf_free(&start);
	buf_free(&unused);
	if (attempt->session_key.size == 0)
		return result == RFC9580_OK ? RFC9580_UNSUPPORTED : result;
	return rfc9580_decrypt(&attempt->encrypted, &attempt->session_key, attempt->max_size,
			       &attempt->content);
}

/* GPGME's pipes are slow, so the data goes through gpg only if it has to. */
static enum rfc9580_result open_with_gpg(struct attempt *attempt, struct slice packet)
{
	enum rfc9580_result result = RFC9580_UNSUPPORTED;
	struct buf inner = {0};

	if (gnupg_tells_session_keys(attempt->keyring->gnupg))
		result = open_with_key_from_gpg(attempt, packet);
	if (result != RFC9580_UNSUPPORTED)
		return result;
	result = gnupg_unwrap(attempt->keyring->gnupg, packet, attempt->encrypted.data.raw, &inner,
			      &attempt->session_key, attempt->error);
	if (result != RFC9580_OK)
		return result;
	return rfc9580_content_read(&inner, attempt->max_size, &attempt->content);
}

/*
 * The engine gets one session key packet, with our key's ID written in. librnp tries no key for
 * a hidden recipient; gpg tries all, and then reports a locked one as missing.
 */
static enum rfc9580_result try_own_key(struct attempt *attempt,
				       const struct rfc9580_recipient *recipient,
				       const struct own_key *key)
{
	struct buf body = {0}, packet = {0};
	enum rfc9580_result result;

	/* gpg would read on into the next packet, and fail as it does when its agent is gone. */
	if (!rfc9580_recipient_is_well_formed(recipient))
		return recipient->key_id != 0 ? RFC9580_DAMAGED : RFC9580_NO_KEY;
	pack_u8(&body, 3);
	pack_u64(&body, key->id);
	buf_add(&body, slice_skip(recipient->packet.body, KEY_ID_END));
	packet_write(&packet, PACKET_PKESK, buf_slice(&body));
	if (key->certificate != NULL) {
		result = builtin_decrypt(key->certificate, buf_slice(&packet),
					 attempt->encrypted.data.raw, attempt->max_size,
					 &attempt->content);
	} else {
		result = open_with_gpg(attempt, buf_slice(&packet));
	}
	buf_free(&body);
	buf_free(&packet);
	return result == RFC9580_NO_KEY && recipient->key_id != 0 ? RFC9580_DAMAGED : result;
}

static bool may_be_for(const struct rfc9580_recipient *recipient, const struct own_key *key)
{
	/* RFC 9580 9.1: 2 is the obsolete number of RSA for encryption only. */
	unsigned algorithm = recipient->algorithm == 2 ? PGP_ALGORITHM_RSA : recipient->algorithm;

	return recipient->version == 3 && key->algorithm != PGP_ALGORITHM_OTHER &&
	       algorithm == key->algorithm &&
	       (recipient->key_id == 0 ? key->encrypts : recipient->key_id == key->id);
}

static void try_recipients(struct attempt *attempt, const own_key_list *keys, bool hidden)
{
	struct slice rest = attempt->encrypted.session_keys;
	struct rfc9580_recipient recipient;

	while (rfc9580_recipient_next(&rest, &recipient)) {
		for (size_t i = 0; i < keys->count && !is_over(attempt); i++) {
			if ((recipient.key_id == 0) != hidden ||
			    !may_be_for(&recipient, &keys->items[i]))
				continue;
			note_result(attempt,
				    ++attempt->trials > ENGINE_MAX_KEY_TRIALS
					    ? RFC9580_OVER_LIMIT
					    : try_own_key(attempt, &recipient, &keys->items[i]));
		}
	}
}

/* Takes over `keys`. */
static void try_own_keys(struct attempt *attempt, own_key_list *keys)
{
	try_recipients(attempt, keys, false);
	try_recipients(attempt, keys, true);
	ARRAY_FREE(keys);
}

/* For what the RFC 9580 module lacks: ElGamal, the rarer ciphers, and EAX mode. */
static void try_librnp(struct attempt *attempt)
{
	const struct pgp_certificates *own = directory_stored_secrets(attempt->keyring->directory);
	bool only_elgamal = attempt->result == RFC9580_NO_KEY;
	own_key_list keys = {0};

	for (size_t i = 0; i < own->list.count; i++) {
		const struct pgp_certificate *certificate = own->list.items[i];

		for (size_t j = 0; j < certificate->keys.count; j++) {
			const struct pgp_key *key = &certificate->keys.items[j];

			if (key->secret &&
			    (!only_elgamal || key->algorithm == PGP_ALGORITHM_ELGAMAL))
				*ARRAY_PUSH(&keys) = (struct own_key){
					key->id, key->algorithm,
					(key->usage & KEY_USAGE_ENCRYPT) != 0, certificate};
		}
	}
	try_own_keys(attempt, &keys);
}

static void try_gpg(struct attempt *attempt, const struct gnupg_secrets *secrets)
{
	own_key_list keys = {0};

	for (size_t i = 0; i < secrets->keys.count; i++) {
		const struct gnupg_secret *secret = &secrets->keys.items[i];

		*ARRAY_PUSH(&keys) =
			(struct own_key){secret->id, secret->algorithm, secret->encrypts, NULL};
	}
	try_own_keys(attempt, &keys);
}

static enum rfc9580_result ask_agent(void *context, struct slice fingerprint, bool rsa,
				     struct slice input, struct buf *output_r)
{
	struct attempt *attempt = context;
	struct unpack key_id = unpack_start(slice_skip(fingerprint, fingerprint.len - 8));
	const struct gnupg_secrets *secrets;

	if (!gnupg_secrets(attempt->keyring->gnupg, &secrets, attempt->error))
		return RFC9580_UNAVAILABLE;

	const struct gnupg_secret *secret = gnupg_secrets_find(secrets, unpack_u64(&key_id));

	if (secret == NULL || !secret->encrypts || rsa != (secret->algorithm == PGP_ALGORITHM_RSA))
		return RFC9580_NO_KEY;
	return gnupg_agent_decrypt(attempt->keyring->gnupg, secret, input, output_r,
				   attempt->error);
}

/* gpg reads no SEIPD version 2, but its agent can still do the private key's part. */
static void try_agent(struct attempt *attempt)
{
	const struct pgp_certificates *held;

	if (!directory_held_secrets(attempt->keyring->directory, &held, attempt->error)) {
		note_result(attempt, RFC9580_UNAVAILABLE);
		return;
	}

	struct rfc9580_keyset *keyset = rfc9580_keyset_new();
	struct buf certificate = {0};

	for (size_t i = 0; i < held->list.count; i++) {
		buf_clear(&certificate);
		if (librnp_export(held->list.items[i]->keys.items[0].handle, false, &certificate))
			rfc9580_keyset_add_held(keyset, buf_slice(&certificate), ask_agent,
						attempt);
	}
	try_keyset(attempt, keyset);
	rfc9580_keyset_free(keyset);
	buf_free(&certificate);
}

static void try_secret_keys(struct attempt *attempt)
{
	bool version_2 = attempt->encrypted.container == RFC9580_CONTAINER_SEIPD_V2;
	const struct gnupg_secrets *secrets;

	try_keyset(attempt, directory_keyset(attempt->keyring->directory));
	if (!version_2 &&
	    (attempt->result == RFC9580_NO_KEY || attempt->result == RFC9580_UNSUPPORTED))
		try_librnp(attempt);
	if (is_over(attempt) || attempt->keyring->gnupg == NULL)
		return;
	if (version_2)
		try_agent(attempt);
	else if (gnupg_secrets(attempt->keyring->gnupg, &secrets, attempt->error))
		try_gpg(attempt, secrets);
	else
		note_result(attempt, RFC9580_UNAVAILABLE);
}

static bool note_wanted(struct attempt *attempt, struct buf *wanted)
{
	struct slice rest = attempt->encrypted.session_keys;
	struct rfc9580_recipient recipient;

	for (size_t count = 0; rfc9580_recipient_next(&rest, &recipient); count++) {
		if (recipient.key_id == 0 || count == MAX_WANTED_RECIPIENTS)
			return keyring_want(attempt->keyring, WANTED_OPENPGP_ANY_SECRET, 0, wanted,
					    attempt->error);
		if (!keyring_want(attempt->keyring, WANTED_OPENPGP_SECRET, recipient.key_id, wanted,
				  attempt->error))
			return false;
	}
	return true;
}

static bool hand_over(struct attempt *attempt, bool skip_verification,
		      struct decryption *decryption_r)
{
	const struct rfc9580_session_key *key = &attempt->session_key;

	if (!skip_verification &&
	    !openpgp_verify_packets(attempt->keyring, buf_slice(&attempt->content.literal),
				    buf_slice(&attempt->content.signatures),
				    buf_slice(&attempt->recipient), &decryption_r->verification,
				    attempt->error))
		return false;
	if (key->size > 0) {
		pack_u8(&decryption_r->session_key, (uint8_t)key->cipher);
		buf_add(&decryption_r->session_key, slice_make(key->key, key->size));
	}
	decryption_r->cleartext = buf_take(&attempt->content.literal);
	decryption_r->file_name = buf_take(&attempt->content.file_name);
	decryption_r->is_utf8 = attempt->content.is_utf8;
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
		return true;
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
		.keyring = keyring, .max_size = request->max_size, .error = error_r};
	struct buf scratch = {0};

	*decryption_r = (struct decryption){0};
	directory_refresh(keyring->directory);
	attempt.result = rfc9580_encrypted_parse(armor_unwrap(request->ciphertext, &scratch),
						 &attempt.encrypted);
	if (attempt.result == RFC9580_OK && attempt.encrypted.container == RFC9580_CONTAINER_SED) {
		buf_free(&scratch);
		decryption_r->outcome = DECRYPT_WEAK;
		return true;
	}
	if (attempt.result == RFC9580_OK) {
		attempt.result = RFC9580_NO_KEY;
		try_known_session_key(&attempt, request->session_key);
		if (!is_over(&attempt))
			try_secret_keys(&attempt);
	}

	bool ok = conclude(&attempt, request->skip_verification, decryption_r);

	buf_free(&scratch);
	buf_free(&attempt.recipient);
	rfc9580_content_free(&attempt.content);
	wipe(&attempt.session_key, sizeof(attempt.session_key));
	return ok;
}
