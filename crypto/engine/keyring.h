/*
 * One user's keys, certificates and trust, for openpgp.h and smime.h to work with.
 *
 * Throughout this folder a false return is a passing failure (a locked key, a card that is
 * out, an agent that is gone) or a refusal to sign or encrypt. It says nothing of the message,
 * and is never to be stored. What is wrong with a message is reported as an outcome.
 */
#ifndef CRYPTO_ENGINE_KEYRING_H
#define CRYPTO_ENGINE_KEYRING_H

#include "crypto/engine/record.h"
#include "util/error.h"

enum keyring_engine {
	/* The records, and besides them the keys of a GnuPG home. It runs gpg. */
	KEYRING_GNUPG,
	/* The records alone. */
	KEYRING_BUILTIN,
};

struct keyring_settings {
	enum keyring_engine engine;
	/* NULL or empty for GnuPG's default. */
	const char *gnupg_home;
	/* Accept only the User IDs to which GnuPG gives full validity, not all in its keyring. */
	bool gnupg_validity;
};

struct keyring;

/*
 * Copies the settings, takes over `records` and leaves them empty. Cheap: keys are parsed when
 * first used. Afterwards a builtin keyring opens no file and starts no process.
 */
struct keyring *keyring_open(const struct keyring_settings *settings, struct key_records *records);

/* Wipes and frees. Accepts NULL. */
void keyring_free(struct keyring *keyring);

/* While set, whatever needs gpg-agent is a passing failure at once, and does not wait for it. */
void keyring_shun_agent(struct keyring *keyring, bool shunned);

/* While set, gpg-agent asks nobody for a passphrase or a card, but fails. */
void keyring_forbid_prompts(struct keyring *keyring, bool forbidden);

/*
 * Whether the last decryption failed for a key that waits for a person: it is locked, or its card
 * is out. If so, and `wanted` is not NULL, appends what keyring_has_wanted() needs to see that end.
 */
bool keyring_met_lock(struct keyring *keyring, struct buf *wanted);
/* Makes keyring_met_lock() false. */
void keyring_forget_lock(struct keyring *keyring);

/*
 * Whether a key, certificate, anchor or revocation that bears on earlier operations has since come.
 * `wanted` is what they reported, one after another; it may have been stored.
 */
bool keyring_has_wanted(struct keyring *keyring, struct slice wanted, bool *found_r,
			struct error *error_r);

/*
 * These two are for a keyring whose engine is GnuPG. The first imports binary keys into its home,
 * and appends their fingerprints, one a line. The second deletes a certificate, but no secret key.
 */
bool keyring_gnupg_import(struct keyring *keyring, struct slice keys, struct buf *fingerprints,
			  struct error *error_r);
bool keyring_gnupg_delete(struct keyring *keyring, struct slice fingerprint, struct error *error_r);

#endif
