/* Bounds on the OpenPGP data that this folder reads. */
#ifndef CRYPTO_RFC9580_LIMITS_H
#define CRYPTO_RFC9580_LIMITS_H

/* Encrypted session keys in one message. */
#define RFC9580_MAX_RECIPIENTS 1000
/* Signatures in one message. */
#define RFC9580_MAX_SIGNATURES 16
/* Compressed packets inside one another. */
#define RFC9580_MAX_COMPRESSION_DEPTH 2
/* Subkeys, User IDs, self-signatures and revocations in one certificate. */
#define RFC9580_MAX_CERTIFICATE_PACKETS 1000
/* RSA, DSA and ElGamal moduli, in bits. */
#define RFC9580_MAX_RSA_BITS 16384
/* Argon2 memory in KiB, and memory times passes, as powers of two. RFC 9106 4 advises 2 GiB. */
#define RFC9580_MAX_ARGON2_MEMORY_LOG2 21
#define RFC9580_MAX_ARGON2_WORK_LOG2 24

#endif
