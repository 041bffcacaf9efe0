/*
 * Finds accepted OpenPGP certificates among the records and in GnuPG's keyring, and remembers
 * the answers. All that it hands out has heeded its designated revokers, and lasts
 * until the next directory_refresh().
 */
#ifndef CRYPTO_ENGINE_OPENPGP_DIRECTORY_H
#define CRYPTO_ENGINE_OPENPGP_DIRECTORY_H

#include "crypto/engine/gnupg/gnupg.h"
#include "crypto/engine/openpgp/certificate.h"

struct directory;

/* Both must outlive it; `gnupg` may be NULL. */
struct directory *directory_new(const struct key_records *records, struct gnupg *gnupg);
void directory_free(struct directory *directory);

/* Begins an operation: forgets the answers if GnuPG's keyring has changed, or they are many. */
void directory_refresh(struct directory *directory);

/* The certificates that have this key or subkey. */
bool directory_find_key(struct directory *directory, uint64_t key_id,
			const struct pgp_certificates **found_r, struct error *error_r);

/* Those that name this addr-spec. Their `addresses` tell whether they are accepted for it. */
bool directory_find_address(struct directory *directory, struct slice address,
			    const struct pgp_certificates **found_r, struct error *error_r);

/* The keys whose secrets are among the records. */
bool directory_stored_secrets(struct directory *directory, const struct pgp_certificates **found_r,
			      struct error *error_r);

/* The certificates whose secrets GnuPG holds. */
bool directory_held_secrets(struct directory *directory, const struct pgp_certificates **found_r,
			    struct error *error_r);

/* A learned certificate, which no look-up will ever find. NULL if it does not parse. */
bool directory_parse_learned(struct directory *directory, struct slice packets,
			     const struct pgp_certificate **learned_r, struct error *error_r);

/*
 * For what a look-up gave. A certificate may be both among the records and in GnuPG, and the copy
 * that is revoked may lack the subkey, address or secret that was looked for.
 */
bool directory_heed_copies(struct directory *directory, const struct pgp_certificates *certificates,
			   struct error *error_r);

/* For a certificate from elsewhere: looks up its designated revokers, and heeds them. */
bool directory_heed_revokers(struct directory *directory, struct pgp_certificate *certificate,
			     struct error *error_r);

#endif
