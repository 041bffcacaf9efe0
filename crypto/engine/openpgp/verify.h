/* Verification for the decrypting side, which knows who the message was encrypted to. */
#ifndef CRYPTO_ENGINE_OPENPGP_VERIFY_H
#define CRYPTO_ENGINE_OPENPGP_VERIFY_H

#include "crypto/engine/openpgp.h"

/*
 * As openpgp_verify_detached(), on binary packets. `recipient` is the hexadecimal fingerprint of
 * the certificate that decrypted them. If it is empty, a signature that names its recipients must
 * name any of the user's own.
 */
bool openpgp_verify_packets(struct keyring *keyring, struct slice data, struct slice packets,
			    struct slice recipient, struct verification *verification,
			    struct error *error_r);

#endif
