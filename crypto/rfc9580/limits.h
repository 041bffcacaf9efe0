/* Bounds on the OpenPGP data that this folder reads. */
#ifndef CRYPTO_RFC9580_LIMITS_H
#define CRYPTO_RFC9580_LIMITS_H

/* Encrypted session keys in one message. */
#define RFC9580_MAX_RECIPIENTS 1000
/* Private-key operations spent on one message; hidden recipients cost one for each own key. */
#define RFC9580_MAX_KEY_TRIALS 256
/* Signatures in one message. */
#define RFC9580_MAX_SIGNATURES 16
/* Compressed packets inside one another. */
#define RFC9580_MAX_COMPRESSION_DEPTH 2
/* Subkeys, User IDs and self-signatures in one certificate. */
#define RFC9580_MAX_CERTIFICATE_PACKETS 1000
/* RSA moduli, in bits. Below the minimum a key still decrypts, but its signatures are weak. */
#define RFC9580_MIN_RSA_BITS 2048
#define RFC9580_MAX_RSA_BITS 16384
/* Argon2 memory in KiB, and memory times passes, as powers of two. RFC 9106 4 advises 2 GiB. */
#define RFC9580_MAX_ARGON2_MEMORY_LOG2 21
#define RFC9580_MAX_ARGON2_WORK_LOG2 24
/* Seconds by which a signer's clock may be ahead of ours. */
#define RFC9580_CLOCK_SKEW (24 * 60 * 60)

#endif
