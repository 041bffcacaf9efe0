/* The inside of a keyring, for this folder and for crypto/keys/. */
#ifndef CRYPTO_ENGINE_INTERNAL_H
#define CRYPTO_ENGINE_INTERNAL_H

#include "crypto/engine/keyring.h"

struct keyring {
	struct key_records records;
	/* NULL under the builtin engine. */
	struct gnupg *gnupg;
	struct directory *directory;
	struct pki *pki;
	/* Unless empty, the fingerprint of the only own key that may be chosen: see trial.h. */
	struct slice on_trial;
	/* For keyring_met_lock(): an OpenPGP key ID, or 0. */
	uint64_t locked_key;
};

/* What could change the outcome of an operation. The numbers are stored. */
enum wanted_kind {
	WANTED_OPENPGP_SECRET,
	/* For hidden recipients. */
	WANTED_OPENPGP_ANY_SECRET,
	WANTED_OPENPGP_CERTIFICATE,
	WANTED_X509_SECRET,
	WANTED_X509_TRUST,
	WANTED_X509_REVOCATION,
	WANTED_OPENPGP_UNLOCKING,
};

/*
 * Notes what the keyring now has of this kind, under an OpenPGP `key_id` or 0, so that
 * keyring_has_wanted() sees any change. Only the OpenPGP kinds can fail.
 */
bool keyring_want(struct keyring *keyring, enum wanted_kind kind, uint64_t key_id,
		  struct buf *wanted, struct error *error_r);

#endif
