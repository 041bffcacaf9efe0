/*
 * Signed and Verified header fields (draft-lindsey-usefor-signed-00). This module says what a
 * Signed field signs; the caller checks or makes the detached OpenPGP signature. Messages have
 * CRLF line ends.
 */
#ifndef CRYPTO_SCHEME_SIGNED_HEADERS_H
#define CRYPTO_SCHEME_SIGNED_HEADERS_H

#include <stdbool.h>

#include "util/buf.h"
#include "util/error.h"
#include "util/slice.h"

/* Signed is number 0; Signed-1 to Signed-9 follow. */
#define SIGNED_HEADERS_FIELDS 10
/* Header references in one field; a macro counts as one. */
#define SIGNED_HEADERS_MAX_REFERENCES 256
/* Bytes of header that are searched for them, since each is looked for on its own. */
#define SIGNED_HEADERS_MAX_SEARCHED (8 * MIB)

struct signed_headers_claim {
	/* Why the field earns nothing whoever signed it, as a static string; otherwise NULL. */
	const char *problem;
	/* The canonical fields, and the binary detached signature that must hold over them. */
	struct buf data;
	struct buf signature;
	/* Our Verified field with its CRLF, for the view if the signature is the author's. */
	struct buf verified;
};

/* Appends to `signature_r` a binary detached signature of type 0x00 over `data`. */
typedef bool signed_headers_sign_fn(void *context, struct slice data, struct buf *signature_r,
				    struct error *error_r);

struct signed_headers_signer {
	/* The signing key's ID or fingerprint in hexadecimal; if empty, the field names no key. */
	struct slice key;
	signed_headers_sign_fn *sign;
	void *context;
};

/* Whether a field of this name is a Signed field. Safe in the loop. */
bool signed_headers_is_signed_field(struct slice name);

/* Whether this is a Verified field that claims to be ours, and must go. Safe in the loop. */
bool signed_headers_is_our_verified_field(struct slice name, struct slice value);

/*
 * Reads the message's Signed field of this number; false if it has none. Otherwise the caller
 * frees `claim_r`. A claim with no problem covers From and Subject, and every Content-MD5 that
 * it covers matches its body. Needs no keys, and always gives the same result.
 */
bool signed_headers_read(struct slice message, unsigned number,
			 struct signed_headers_claim *claim_r);
void signed_headers_claim_free(struct signed_headers_claim *claim);

/*
 * Appends `message` to `out` with a Signed field over its mail-standard fields. With
 * `add_digests` every leaf part also gets a Content-MD5, which the field covers; pass false
 * where another signature already covers the parts. Fails on a field that is repeated or has
 * no canonical form.
 */
bool signed_headers_create(struct slice message, bool add_digests,
			   const struct signed_headers_signer *signer, struct buf *out,
			   struct error *error_r);

#endif
