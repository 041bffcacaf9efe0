/* Bounds on what the engines read, and the policy on weak keys. */
#ifndef CRYPTO_ENGINE_LIMITS_H
#define CRYPTO_ENGINE_LIMITS_H

#include "crypto/rfc9580/limits.h"
#include "util/alloc.h"

/* Signatures in one layer. With more, none counts. */
#define ENGINE_MAX_SIGNATURES RFC9580_MAX_SIGNATURES
/* Recipients of one S/MIME message, and certificates embedded in one. */
#define ENGINE_MAX_CMS_RECIPIENTS 1000
#define ENGINE_MAX_CMS_CERTIFICATES 100
/* The attributes of S/MIME encryption, which are parsed again for each recipient. */
#define ENGINE_MAX_CMS_ATTRIBUTES_SIZE (64 * KIB)
/* Keys tried on one message: by GnuPG or for S/MIME, and stored OpenPGP keys. */
#define ENGINE_MAX_KEY_TRIALS 64
#define ENGINE_MAX_STORED_KEY_TRIALS 256
/* The keys that one OpenPGP certificate names to revoke it. Any more are not heeded. */
#define ENGINE_MAX_REVOKERS 16
/* Look-ups and parsed certificates that a keyring remembers; past that it starts afresh. */
#define ENGINE_MAX_CACHED 1024
/* An OpenPGP certificate that was learned rather than imported. */
#define ENGINE_MAX_LEARNED_SIZE (256 * KIB)
/* A file of keys, certificates or revocation lists, and what GnuPG exports at once. */
#define ENGINE_MAX_KEY_FILE_SIZE (64 * MIB)
/* Smaller RSA, DSA and ElGamal keys still decrypt, but neither sign nor are encrypted to. */
#define ENGINE_MIN_MODULUS_BITS 2048
/* Seconds by which a signer's clock may be ahead of ours. */
#define ENGINE_CLOCK_SKEW (24 * 60 * 60)

#endif
