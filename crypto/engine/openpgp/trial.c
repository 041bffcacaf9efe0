/*
 * The means are the RFC 9580 module, librnp, gpg and gpg-agent. Within this file RFC9580_NO_KEY
 * says that the session key packet does not open, and RFC9580_DAMAGED that the data does not.
 */
#include "crypto/engine/openpgp/trial.h"

#include "crypto/engine/internal.h"
#include "crypto/engine/openpgp/directory.h"
#include "util/pack.h"

/* Where the key ID lies in a version 3 session key packet (RFC 9580 5.1.1). */
#define KEY_ID_END 9
/* Enough of an encrypted packet for gpg to take it as one. */
#define SEIPD_START_SIZE 64
/* Further runs of gpg that must all fail, where there is no other proof. */
#define GPG_REPEATS 8

struct trial {
	struct opening *opening;
	const struct rfc9580_recipient *recipient;
	const struct own_key *key;
	bool agent_failed;
};

/* RFC 9580 13.5: with these, nothing may show whether the packet opened. */
static bool is_padded(const struct own_key *key)
{
	return key->algorithm == KEY_RSA || key->algorithm == KEY_ELGAMAL;
}

static bool has_failed(enum rfc9580_result result)
{
	return result == RFC9580_NO_KEY || result == RFC9580_DAMAGED;
}

static enum rfc9580_result blame_openssl(struct trial *trial, enum rfc9580_result result)
{
	if (result == RFC9580_UNAVAILABLE && !trial->agent_failed)
		error_set(trial->opening->error, "decryption failed for now, in OpenSSL%s",
			  trial->key->held != NULL ? " or in GnuPG's agent" : "");
	return result;
}

static enum rfc9580_result open_data(struct trial *trial)
{
	struct opening *opening = trial->opening;

	return blame_openssl(trial, rfc9580_decrypt(&opening->encrypted, &opening->session_key,
						    opening->max_size, &opening->content));
}

static enum rfc9580_result open_with_module(struct trial *trial, const struct rfc9580_secret *own)
{
	struct opening *opening = trial->opening;
	enum rfc9580_result result = rfc9580_session_key_recover(
		&opening->encrypted, trial->recipient, own, &opening->session_key);

	return result == RFC9580_OK ? open_data(trial) : blame_openssl(trial, result);
}

/*
 * The engines get one session key packet, with our key's ID written in. librnp tries no key for
 * a hidden recipient; gpg tries all, and then reports a locked one as missing.
 */
static bool write_named_packet(const struct trial *trial, struct buf *out)
{
	struct buf body = {0};

	/* gpg would read on into the next packet, and fail as it does when its agent is gone. */
	if (!rfc9580_recipient_is_well_formed(trial->recipient))
		return false;
	pack_u8(&body, 3);
	pack_u64(&body, trial->key->id);
	buf_add(&body, slice_skip(trial->recipient->packet.body, KEY_ID_END));
	packet_write(out, PACKET_PKESK, buf_slice(&body));
	buf_free(&body);
	return true;
}

/* librnp has what the module lacks: ElGamal, the rarer ciphers, and EAX mode. */
static enum rfc9580_result open_with_stored_key(struct trial *trial)
{
	struct opening *opening = trial->opening;
	const struct pgp_key *key = trial->key->stored.key;
	enum rfc9580_result result = open_with_module(
		trial, &(struct rfc9580_secret){key->packet, key->private_key, NULL, NULL});
	struct buf packet = {0};

	if (result != RFC9580_UNSUPPORTED || trial->recipient->version != 3 ||
	    !key_packet_is_classic(key->packet))
		return result;
	opening->session_key.size = 0;
	result = RFC9580_NO_KEY;
	if (write_named_packet(trial, &packet))
		result = builtin_decrypt(&trial->key->stored, buf_slice(&packet),
					 opening->encrypted.data.raw, opening->max_size,
					 &opening->content, opening->error);
	buf_free(&packet);
	return result;
}

static enum rfc9580_result ask_agent(void *context, struct slice input, struct buf *output_r,
				     bool *unpadded_r)
{
	struct trial *trial = context;
	enum rfc9580_result result =
		gnupg_agent_decrypt(trial->opening->keyring->gnupg, trial->key->held, input,
				    output_r, unpadded_r, trial->opening->error);

	trial->agent_failed = result == RFC9580_UNAVAILABLE;
	return result;
}

static enum rfc9580_result open_with_agent(struct trial *trial)
{
	const struct pgp_certificates *held;

	if (!directory_held_secrets(trial->opening->keyring->directory, &held,
				    trial->opening->error))
		return RFC9580_UNAVAILABLE;
	for (size_t i = 0; i < held->list.count; i++) {
		const struct pgp_key *key =
			pgp_certificate_find_key(held->list.items[i], trial->key->id);

		if (key != NULL)
			return open_with_module(trial, &(struct rfc9580_secret){key->packet, NULL,
										ask_agent, trial});
	}
	return RFC9580_UNSUPPORTED;
}

/* Shown only the start of the data, gpg finds it damaged, but tells the session key first. */
static enum rfc9580_result open_with_key_from_gpg(struct trial *trial, struct slice packet)
{
	struct opening *opening = trial->opening;
	struct buf start = {0}, unused = {0};

	packet_write(&start, PACKET_SEIPD,
		     slice_head(opening->encrypted.data.body, SEIPD_START_SIZE));

	enum rfc9580_result result =
		gnupg_unwrap(opening->keyring->gnupg, packet, buf_slice(&start), &unused,
			     &opening->session_key, opening->error);

	buf_free(&start);
	buf_free(&unused);
	if (opening->session_key.size > 0)
		return open_data(trial);
	if (!has_failed(result) || !is_padded(trial->key))
		return result == RFC9580_OK ? RFC9580_UNSUPPORTED : result;
	if (!rfc9580_session_key_invent(&opening->encrypted, &opening->session_key))
		return blame_openssl(trial, RFC9580_UNAVAILABLE);
	return open_data(trial);
}

/* GPGME's pipes are slow, so the data goes through gpg only if it has to. */
static enum rfc9580_result open_with_gpg(struct trial *trial, struct slice packet)
{
	struct opening *opening = trial->opening;
	enum rfc9580_result result = RFC9580_UNSUPPORTED;
	struct buf inner = {0};

	opening->session_key = (struct rfc9580_session_key){0};
	if (gnupg_tells_session_keys(opening->keyring->gnupg))
		result = open_with_key_from_gpg(trial, packet);
	if (result != RFC9580_UNSUPPORTED)
		return result;
	opening->session_key = (struct rfc9580_session_key){0};
	result = gnupg_unwrap(opening->keyring->gnupg, packet, opening->encrypted.data.raw, &inner,
			      &opening->session_key, opening->error);
	if (result != RFC9580_OK)
		return result;
	return rfc9580_content_read(&inner, opening->max_size, &opening->content);
}

/*
 * gpg goes first, since it knows how this user is asked for a passphrase. But it fails at times on
 * good mail, so the agent, whose answers can be checked, has the last word wherever it can.
 */
static enum rfc9580_result open_with_held_key(struct trial *trial)
{
	enum rfc9580_result result = RFC9580_NO_KEY;
	struct buf packet = {0};

	if (!gnupg_may_use(trial->opening->keyring->gnupg, trial->key->held, trial->opening->error))
		return RFC9580_UNAVAILABLE;
	/* gpg reads no SEIPD version 2. */
	if (trial->recipient->version == 6)
		return open_with_agent(trial);
	if (!write_named_packet(trial, &packet))
		return RFC9580_NO_KEY;
	result = open_with_gpg(trial, buf_slice(&packet));
	if (has_failed(result)) {
		enum rfc9580_result checked = open_with_agent(trial);

		if (checked != RFC9580_UNSUPPORTED)
			result = checked;
		for (unsigned i = 0;
		     checked == RFC9580_UNSUPPORTED && has_failed(result) && i < GPG_REPEATS; i++)
			result = open_with_gpg(trial, buf_slice(&packet));
	}
	buf_free(&packet);
	return result;
}

enum rfc9580_result trial_run(struct opening *opening, const struct rfc9580_recipient *recipient,
			      const struct own_key *key)
{
	struct trial trial = {.opening = opening, .recipient = recipient, .key = key};
	enum rfc9580_result result =
		key->held != NULL ? open_with_held_key(&trial) : open_with_stored_key(&trial);

	if (result == RFC9580_UNAVAILABLE && key->held != NULL &&
	    gnupg_awaits_person(opening->keyring->gnupg))
		opening->keyring->locked_key = key->id;
	if (!has_failed(result))
		return result;
	if (recipient->key_id != 0)
		return RFC9580_DAMAGED;
	return is_padded(key) ? RFC9580_NO_KEY : result;
}
