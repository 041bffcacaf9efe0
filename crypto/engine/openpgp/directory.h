/*
 * Finds accepted OpenPGP certificates among the records and in GnuPG's keyring, and remembers
 * the answers. All that it hands out lasts until the next directory_refresh().
 */
#ifndef CRYPTO_ENGINE_OPENPGP_DIRECTORY_H
#define CRYPTO_ENGINE_OPENPGP_DIRECTORY_H

#include "crypto/engine/gnupg/gnupg.h"
#include "crypto/engine/openpgp/certificate.h"
#include "crypto/rfc9580/keyset.h"

struct directory;

/* Both must outlive it; `gnupg` may be NULL. */
struct directory *directory_new(const struct key_records *records, struct gnupg *gnupg);
void directory_free(struct directory *directory);

/* Begins an operation: forgets the answers if GnuPG's keyring has changed, or they are many. */
void directory_refresh(struct directory *directory);

/* The version 4 certificates that have this key or subkey. */
bool directory_find_key(struct directory *directory, uint64_t key_id,
			const struct pgp_certificates **found_r, struct error *error_r);

/* Those that name this addr-spec. Their `addresses` tell whether they are accepted for it. */
bool directory_find_address(struct directory *directory, struct slice address,
			    const struct pgp_certificates **found_r, struct error *error_r);

/* The version 4 keys whose secrets are among the records. */
const struct pgp_certificates *directory_stored_secrets(struct directory *directory);

/* The certificates whose secrets GnuPG holds. */
bool directory_held_secrets(struct directory *directory, const struct pgp_certificates **found_r,
			    struct error *error_r);

/* A learned certificate, which no look-up will ever find. NULL if it does not parse. */
const struct pgp_certificate *directory_parse_learned(struct directory *directory,
						      struct slice packets);

/* A librnp context with no keys. */
rnp_ffi_t directory_empty_context(const struct directory *directory);

/* The records, for the RFC 9580 module: every secret key and every version 6 certificate. */
struct rfc9580_keyset *directory_keyset(struct directory *directory);

#endif
