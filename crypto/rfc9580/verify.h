/* Verifies version 6 signatures over documents: Ed25519, Ed448, RSA and ECDSA. */
#ifndef CRYPTO_RFC9580_VERIFY_H
#define CRYPTO_RFC9580_VERIFY_H

#include <stddef.h>
#include <stdint.h>

#include "crypto/rfc9580/keyset.h"
#include "util/slice.h"

enum rfc9580_verdict {
	RFC9580_SIGNATURE_VALID,
	/* Also an unknown version, type, algorithm or critical subpacket (RFC 9580 5.2.5). */
	RFC9580_SIGNATURE_MALFORMED,
	RFC9580_SIGNATURE_NO_KEY,
	RFC9580_SIGNATURE_MISMATCH,
	RFC9580_SIGNATURE_WEAK_DIGEST,
	RFC9580_SIGNATURE_WEAK_KEY,
	/* The signature has expired, or is dated in the future or before its key. */
	RFC9580_SIGNATURE_BAD_TIME,
	/* The key had expired when it signed. */
	RFC9580_SIGNATURE_KEY_EXPIRED,
	RFC9580_SIGNATURE_KEY_REVOKED,
	/* No valid self-signature, back-signature or key flag lets this key sign. */
	RFC9580_SIGNATURE_KEY_UNFIT,
	/* It names its recipients, and was not encrypted to one of them (RFC 9580 5.2.3.36). */
	RFC9580_SIGNATURE_WRONG_RECIPIENT,
};

/* Filled in as far as verification got. Pointers last until the keyset is next used. */
struct rfc9580_verification {
	enum rfc9580_verdict verdict;
	int64_t created;
	/* The hash algorithm's ID (RFC 9580 9.5). */
	unsigned hash;
	/* The issuing key or subkey. */
	uint64_t key_id;
	/* The fingerprint of its primary key. */
	struct slice fingerprint;
	/* If valid: the User IDs that the certificate binds and has not revoked. */
	const struct slice *user_ids;
	size_t user_id_count;
};

/*
 * Checks `signature`, the body of one Signature packet, over `data`. `recipient` is the binary
 * fingerprint of the primary key that decrypted the message; if it is empty, a signature that
 * names its recipients counts only where the keyset has the secret key of one of them.
 */
void rfc9580_verify(struct rfc9580_keyset *keyset, struct slice signature, struct slice data,
		    struct slice recipient, int64_t now, struct rfc9580_verification *result_r);

#endif
