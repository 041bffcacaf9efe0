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
/* Private-key operations that one message may ask of GnuPG or of an S/MIME key. */
#define ENGINE_MAX_KEY_TRIALS 64
/* Look-ups and parsed certificates that a keyring remembers; past that it starts afresh. */
#define ENGINE_MAX_CACHED 1024
/* An OpenPGP certificate that was learned rather than imported. */
#define ENGINE_MAX_LEARNED_SIZE (256 * KIB)
/* A file of keys, certificates or revocation lists, and what GnuPG exports at once. */
#define ENGINE_MAX_KEY_FILE_SIZE (64 * MIB)
/* Smaller RSA, DSA and ElGamal keys still decrypt, but neither sign nor are encrypted to. */
#define ENGINE_MIN_MODULUS_BITS RFC9580_MIN_RSA_BITS
/* Seconds by which a signer's clock may be ahead of ours. */
#define ENGINE_CLOCK_SKEW RFC9580_CLOCK_SKEW

#endif
