/*
 * Adds or removes the passphrase of one binary transferable key of version 6 (RFC 9580 10.2).
 * Outputs are appended to.
 */
#ifndef CRYPTO_RFC9580_TRANSFER_H
#define CRYPTO_RFC9580_TRANSFER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "util/buf.h"
#include "util/error.h"
#include "util/slice.h"

enum rfc9580_unlock_result {
	RFC9580_UNLOCKED,
	RFC9580_WRONG_PASSPHRASE,
	RFC9580_UNLOCK_FAILED,
};

/* Writes the key with its secrets in the clear. Sets `error_r` unless it succeeds. */
enum rfc9580_unlock_result rfc9580_key_unlock(struct slice key, struct slice passphrase,
					      struct buf *out, struct error *error_r);

/* Writes an unlocked key with its secrets under a passphrase (Argon2, AES-256 in OCB mode). */
bool rfc9580_key_lock(struct slice key, struct slice passphrase, struct buf *out,
		      struct error *error_r);

#endif
