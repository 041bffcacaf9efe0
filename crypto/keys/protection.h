/* The passphrase of an OpenPGP key: librnp's work for version 4, the RFC 9580 module's for 6. */
#ifndef CRYPTO_KEYS_PROTECTION_H
#define CRYPTO_KEYS_PROTECTION_H

#include "crypto/engine/openpgp/certificate.h"
#include "crypto/keys/import.h"

/* Asks for the passphrase, and appends the key unlocked. Does nothing if no secret is locked. */
bool protection_remove(struct key_import *import, const struct pgp_certificate *certificate,
		       struct buf *out, struct error *error_r);

/* Appends the binary key with its secrets locked. One that is locked keeps its passphrase. */
bool protection_apply(struct slice key, const char *passphrase, struct buf *out,
		      struct error *error_r);

#endif
