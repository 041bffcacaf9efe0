/* EdDSA (RFC 8032), for OpenPGP and S/MIME alike. The size of a `point` tells its curve. */
#ifndef CRYPTO_RFC9580_EDDSA_H
#define CRYPTO_RFC9580_EDDSA_H

#include "util/buf.h"

/* Never true for a key of small order, under which one signature fits every message. */
bool eddsa_verify(struct slice point, struct slice signature, struct slice message);

/* For a key whose signatures OpenSSL checks, as in a chain: it would take one of small order. */
bool eddsa_key_is_weak(struct slice point);

#endif
