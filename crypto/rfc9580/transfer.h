/*
 * Version 6 transferable keys (RFC 9580 10.1, 10.2) on their way in and out: describing,
 * merging, and adding or removing a passphrase. Every key here is one binary transferable key,
 * as packet_next_key() yields it. Outputs are appended to, and hold secrets if the input does.
 */
#ifndef CRYPTO_RFC9580_TRANSFER_H
#define CRYPTO_RFC9580_TRANSFER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "util/buf.h"
#include "util/error.h"
#include "util/slice.h"

#define RFC9580_FINGERPRINT_SIZE 32

struct rfc9580_key_info {
	uint8_t fingerprint[RFC9580_FINGERPRINT_SIZE];
	/* Of the primary key, as a static string such as "Ed25519". */
	const char *algorithm;
	int64_t created;
	/* 0 for never. */
	int64_t expires;
	bool revoked;
	bool secret;
	/* Some secret in it needs a passphrase. */
	bool locked;
	/* Those bound and not revoked, as slices of the key. */
	struct slice *user_ids;
	size_t user_id_count;
};

enum rfc9580_unlock_result {
	RFC9580_UNLOCKED,
	RFC9580_WRONG_PASSPHRASE,
	RFC9580_UNLOCK_FAILED,
};

/* Whether `key` starts with a version 6 primary key, and so belongs to this module. */
bool rfc9580_key_is_v6(struct slice key);

/*
 * Checks the self-signatures. Fails unless the key has a valid Direct Key signature or is
 * validly revoked. On success the caller frees `info_r` with rfc9580_key_info_free().
 */
bool rfc9580_key_describe(struct slice key, struct rfc9580_key_info *info_r, struct error *error_r);
void rfc9580_key_info_free(struct rfc9580_key_info *info);

/*
 * Writes the union of two copies of one key, so that importing an older copy loses no
 * revocation, subkey or secret. `update` may also be a bare revocation signature. False if it
 * belongs to another key.
 */
bool rfc9580_key_merge(struct slice known, struct slice update, struct buf *out);

/* Writes the certificate: the key less its secrets. False if the key is malformed. */
bool rfc9580_key_public(struct slice key, struct buf *out);

/* Writes the key with its secrets in the clear. Sets `error_r` unless it succeeds. */
enum rfc9580_unlock_result rfc9580_key_unlock(struct slice key, struct slice passphrase,
					      struct buf *out, struct error *error_r);

/* Writes an unlocked key with its secrets under a passphrase (Argon2, AES-256 in OCB mode). */
bool rfc9580_key_lock(struct slice key, struct slice passphrase, struct buf *out,
		      struct error *error_r);

#endif
