/* What a signer tells of the mail that they can read (RFC 8551 2.5.2 and 2.5.3), both ways. */
#ifndef CRYPTO_ENGINE_SMIME_CAPABILITIES_H
#define CRYPTO_ENGINE_SMIME_CAPABILITIES_H

#include "crypto/engine/operation.h"

#include <openssl/cms.h>

/* Adds our ciphers, and names `for_replies` as the certificate to encrypt to, unless it is NULL. */
bool capabilities_announce(CMS_SignerInfo *signer, X509 *for_replies);

/* Appends a signer's SMIMECapabilities to their certificates, as an element with a tag of its own.
 */
void capabilities_record(const CMS_SignerInfo *signer, struct buf *learned);

/* RFC 8551 2.7.1, by what capabilities_record() left in each recipient's `learned`. */
const EVP_CIPHER *capabilities_choose_cipher(const struct encrypt_request *request);

bool capabilities_prefer_binary(struct slice learned);

#endif
