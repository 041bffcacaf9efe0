/*
 * Misfits: OpenPGP secrets that do not belong to their public key. No signature covers a secret,
 * so anyone can make one from a certificate. Private to this folder.
 */
#ifndef CRYPTO_KEYS_MISFIT_H
#define CRYPTO_KEYS_MISFIT_H

#include "crypto/rfc9580/key_packet.h"

/* False where that cannot be told: the secret is locked, or the algorithm or curve is unknown. */
bool key_is_misfit(const struct key_packet *key);

/* Whether any key packet among `packets` is one. */
bool misfit_is_among(struct slice packets);

/*
 * Appends `stored`, with only the public half of each misfit for which it or `update` has a secret
 * that may be the true one. If that is locked, the caller has to check it once it is unlocked.
 */
void misfits_give_way(struct slice stored, struct slice update, struct buf *out);

/* Appends `packets` of version 4, with GnuPG's stub for an absent secret in each misfit's place. */
void misfits_to_stubs(struct slice packets, struct buf *out);

#endif
