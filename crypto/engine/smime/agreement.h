/* A KeyAgreeRecipientInfo (RFC 5652 6.2.2) with an ephemeral key, as slices of its bytes. */
#ifndef CRYPTO_ENGINE_SMIME_AGREEMENT_H
#define CRYPTO_ENGINE_SMIME_AGREEMENT_H

#include "crypto/engine/smime/ber.h"

struct agreement {
	int ephemeral_nid;
	struct slice ephemeral;
	/* The user keying material: an OCTET STRING, or absent. */
	struct ber ukm;
	struct ber scheme_oid;
	struct ber wrap_algorithm;
	struct ber encrypted_key;
};

/* Takes its encrypted key number `index`. False if it is malformed. */
bool agreement_parse(const struct ber *recipient, int index, struct agreement *agreement_r);

/* Whether the encrypted key will unwrap to this many octets. */
bool agreement_has_key_size(const struct agreement *agreement, size_t size);

#endif
