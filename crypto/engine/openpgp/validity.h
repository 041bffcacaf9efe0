/*
 * The one judge of OpenPGP keys and signatures: for both versions and both engines, for reading
 * and for sending. docs/keys.md states its rules.
 */
#ifndef CRYPTO_ENGINE_OPENPGP_VALIDITY_H
#define CRYPTO_ENGINE_OPENPGP_VALIDITY_H

#include "crypto/engine/openpgp/certificate.h"

/* For pgp_certificate_parse(): checks the self-signatures, and fills in what they establish. */
void pgp_certificate_establish(struct pgp_certificate *certificate);

/* Applies the revocations that a key of `revoker` has made, if it is among the `revokers`. */
void pgp_certificate_heed_revoker(struct pgp_certificate *certificate,
				  const struct pgp_certificate *revoker);

/* SIGNATURE_VALID if the key could serve for `usage` at `time`, and otherwise why not. */
enum signature_outcome pgp_key_judge(const struct pgp_certificate *certificate,
				     const struct pgp_key *key, enum key_usage usage, int64_t time);

/* Whether a key may serve for new mail. */
bool pgp_key_is_usable(const struct pgp_certificate *certificate, const struct pgp_key *key,
		       enum key_usage usage);

/* A signature over mail, with a known digest, and what was found out about it. */
struct pgp_claim {
	struct signature_packet packet;
	/* The key in question made it over the data. */
	bool intact;
	/* It names its recipients, and has reached someone else (RFC 9580 5.2.3.36). */
	bool misdirected;
};

/* Adds the signer's `addresses` if it is valid. */
enum signature_outcome pgp_signature_judge(const struct pgp_certificate *certificate,
					   const struct pgp_key *key, const struct pgp_claim *claim,
					   struct address_names *addresses);

#endif
