/* Which keys some ciphertext says that it is for, to tell a person who lacks them. */
#ifndef CRYPTO_ENGINE_RECIPIENTS_H
#define CRYPTO_ENGINE_RECIPIENTS_H

#include "util/buf.h"

/*
 * Each appends indented lines with CRLF, such as "  OpenPGP key 7C2FAA4DF93C37B2". They hold no
 * text of the sender's, only numbers. Stand-ins show them, so they must never change.
 */
void recipients_name_openpgp(struct slice packets, struct buf *out);
void recipients_name_smime(struct slice cms, struct buf *out);
/* The key that keyring_met_lock() has put into `wanted`. */
void recipients_name_locked(struct slice wanted, struct buf *out);

#endif
