/* Key agreement with X25519 in CMS (RFC 8418), which OpenSSL 3.0 has only the primitives for. */
#ifndef CRYPTO_ENGINE_SMIME_X25519_H
#define CRYPTO_ENGINE_SMIME_X25519_H

#include "crypto/engine/smime/agreement.h"

#include <openssl/evp.h>

/*
 * Derives the key-encryption key of a KeyAgreeRecipientInfo, and writes the KEKRecipientInfo
 * that holds its encrypted key, which OpenSSL can open. False if it is malformed.
 */
bool x25519_convert_recipient(const struct agreement *agreement, EVP_PKEY *key, struct buf *kek_r,
			      struct buf *recipient_r);

#endif
