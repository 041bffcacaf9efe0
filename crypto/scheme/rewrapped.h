/* PGP/MIME that a server or bridge has rewrapped in multipart/mixed. */
#ifndef CRYPTO_SCHEME_REWRAPPED_H
#define CRYPTO_SCHEME_REWRAPPED_H

#include "crypto/scheme/layer.h"

/*
 * multipart/mixed that holds, besides parts with nothing to read, either the control part and the
 * ciphertext (Exchange, Apple Mail, Proton Bridge) or one multipart/encrypted (Google Workspace).
 */
bool rewrapped_identify(const struct mime_part *part, struct layer *layer_r);

/* A control part with the ciphertext after it, among parts that do have something to read. */
bool rewrapped_identify_errant(const struct mime_part *part, struct layer *layer_r);

#endif
