/* application/pkcs7-mime (RFC 8551 3.2), under each label that mail programs give it. */
#ifndef CRYPTO_SCHEME_PKCS7_MIME_H
#define CRYPTO_SCHEME_PKCS7_MIME_H

#include "crypto/scheme/layer.h"

/* Whether a part so labelled may hold CMS (RFC 8551 3.10). Safe in the loop. */
bool pkcs7_mime_is_label(const struct mime_content_type *type,
			 const struct mime_disposition *disposition);

/* By the CMS type, which decides over smime-type. Reads only the start of the body. */
bool pkcs7_mime_identify(const struct mime_part *part, struct layer *layer_r);

/* The same, but passes over signed documents that were attached as files. */
bool pkcs7_mime_identify_errant(const struct mime_part *part, struct layer *layer_r);

/* Whether it has a file name of its own, such as "contract.pdf.p7m". */
bool pkcs7_mime_is_document(const struct mime_part *part);

/* Whether this signed-data is the outer layer of triple wrapping (RFC 2634 1.1). */
bool pkcs7_mime_encloses_encryption(const struct mime_part *part);

#endif
