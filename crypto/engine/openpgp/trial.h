/* One of the user's keys, tried on one recipient of a message by whichever means can. */
#ifndef CRYPTO_ENGINE_OPENPGP_TRIAL_H
#define CRYPTO_ENGINE_OPENPGP_TRIAL_H

#include "crypto/engine/gnupg/gnupg.h"
#include "crypto/engine/openpgp/builtin.h"

/* A message on its way to being opened. */
struct opening {
	struct keyring *keyring;
	struct rfc9580_encrypted encrypted;
	size_t max_size;
	/* Set with RFC9580_UNAVAILABLE. */
	struct error *error;
	/* Set with RFC9580_OK. The session key has no size where the engine does not tell it. */
	struct rfc9580_content content;
	struct rfc9580_session_key session_key;
};

/* It is either `stored` or `held` by GnuPG. */
struct own_key {
	uint64_t id;
	enum key_algorithm algorithm;
	bool encrypts;
	/* Of its primary key, in hexadecimal. */
	struct slice fingerprint;
	struct pgp_choice stored;
	const struct gnupg_secret *held;
};

/* RFC9580_NO_KEY means that the recipient is hidden, and may be someone else. */
enum rfc9580_result trial_run(struct opening *opening, const struct rfc9580_recipient *recipient,
			      const struct own_key *key);

#endif
