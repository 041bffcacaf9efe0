/* multipart/signed and multipart/encrypted (RFC 1847), as RFC 3156 and RFC 8551 use them. */
#ifndef CRYPTO_SCHEME_SECURITY_MULTIPART_H
#define CRYPTO_SCHEME_SECURITY_MULTIPART_H

#include "crypto/scheme/layer.h"

bool multipart_signed_identify(const struct mime_part *part, struct layer *layer_r);
bool multipart_encrypted_identify(const struct mime_part *part, struct layer *layer_r);

/* The bytes that the signature of a signed part covers: its own, or a copy in `scratch`. */
struct slice multipart_signed_data(const struct mime_part *content, struct buf *scratch);

/* Whether this is the type of PGP/MIME's control part. */
bool multipart_encrypted_is_control(const struct mime_content_type *type);

/* Whether a part says "Version: 1" and no more, under that type or as Symantec's Version.txt. */
bool multipart_encrypted_is_version(const struct mime_part *part);

/* Whether multipart/encrypted is a control part, whatever that says, and one part with the data. */
bool multipart_encrypted_has_two_parts(const struct mime_part *part);

#endif
