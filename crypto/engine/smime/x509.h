/* What one X.509 certificate says of itself, as far as mail goes (RFC 8550, RFC 9787 8.1.1). */
#ifndef CRYPTO_ENGINE_SMIME_X509_H
#define CRYPTO_ENGINE_SMIME_X509_H

#include "crypto/engine/operation.h"

#include <openssl/x509.h>

/* NULL unless `der` is exactly one certificate. */
X509 *x509_parse(struct slice der);
void x509_write(const X509 *certificate, struct buf *out);

/* Appends the SHA-256 fingerprint in hexadecimal. */
void x509_fingerprint(const X509 *certificate, struct buf *out);

void x509_addresses(const X509 *certificate, struct address_names *addresses);
bool x509_has_address(const X509 *certificate, struct slice address);

/* Its validity, in seconds since the epoch. 0 for a time that is malformed. */
int64_t x509_time(const ASN1_TIME *time);
bool x509_is_valid_at(const X509 *certificate, int64_t time);

bool x509_is_ca(X509 *certificate);
bool x509_key_is_weak(const X509 *certificate);
/* The octets of its public key, which for EdDSA are the point. */
struct slice x509_key_octets(const X509 *certificate);

/* By its key usage and extended key usage. */
bool x509_may_sign(X509 *certificate);
bool x509_may_encrypt(X509 *certificate);

/* Whether OpenSSL's CMS can make new mail with its key: RSA or ECC, but not Ed25519 or X25519. */
bool x509_key_can_send(const X509 *certificate);

#endif
