/* Encrypting a message to its recipients. */
#ifndef CRYPTO_COMPOSE_MAILING_H
#define CRYPTO_COMPOSE_MAILING_H

#include "crypto/compose/policy.h"

/* Fills the work's result, for a policy whose decision is POLICY_ENCRYPT and a header that is
 * complete. */
bool mailing_encrypt(struct composition *work, const struct policy *policy);

#endif
