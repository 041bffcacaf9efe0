/* The "foo" canonicalization of header fields (draft-lindsey-usefor-signed-00 3.2.1). */
#ifndef CRYPTO_SCHEME_SIGNED_HEADERS_CANONICAL_H
#define CRYPTO_SCHEME_SIGNED_HEADERS_CANONICAL_H

#include "util/buf.h"

/*
 * Appends the canonical form of one field, with its CRLF. False if it has none: a zone that never
 * ends, a date that is none, or an encoded line break. When `signing`, so is a stray closing
 * bracket.
 */
bool signed_headers_canonicalize(struct buf *out, struct slice name, struct slice value,
				 bool signing);

#endif
