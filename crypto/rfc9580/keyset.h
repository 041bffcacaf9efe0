/*
 * The keys that the RFC 9580 module works with: version 6 certificates to verify with, and
 * secret keys of version 4 or 6 to decrypt with.
 */
#ifndef CRYPTO_RFC9580_KEYSET_H
#define CRYPTO_RFC9580_KEYSET_H

#include <stdbool.h>
#include <stdint.h>

#include "crypto/rfc9580/message.h"
#include "util/buf.h"
#include "util/slice.h"

struct rfc9580_keyset;

/*
 * The private-key operation of a key that is held elsewhere, as by gpg-agent. `fingerprint`
 * names the (sub)key. For RSA, `input` is the ciphertext and the output is the message less
 * its PKCS#1 padding; for ECDH they are the ephemeral and the shared point, in wire format.
 * Returns RFC9580_OK, RFC9580_NO_KEY or RFC9580_UNAVAILABLE.
 */
typedef enum rfc9580_result rfc9580_agent_fn(void *context, struct slice fingerprint, bool rsa,
					     struct slice input, struct buf *output_r);

struct rfc9580_keyset *rfc9580_keyset_new(void);

/* Wipes and frees. Accepts NULL. */
void rfc9580_keyset_free(struct rfc9580_keyset *keyset);

/*
 * Adds a copy of one binary transferable key, public or secret; secrets under a passphrase are
 * left out. Cheap: self-signatures are checked on first use. A version 6 key is merged with an
 * earlier one of the same fingerprint. False if it is not a key of version 4 or 6.
 */
bool rfc9580_keyset_add(struct rfc9580_keyset *keyset, struct slice key);

/* The same for a certificate whose secrets `agent` holds. `context` outlives the keyset. */
bool rfc9580_keyset_add_held(struct rfc9580_keyset *keyset, struct slice certificate,
			     rfc9580_agent_fn *agent, void *context);

#endif
