/* Header Protection as received: RFC 9788 4, and the schemes that came before it. */
#ifndef CRYPTO_SCHEME_HEADER_PROTECTION_H
#define CRYPTO_SCHEME_HEADER_PROTECTION_H

#include "crypto/scheme/legacy_display.h"
#include "crypto/view/view.h"
#include "mime/header.h"
#include "mime/part.h"

struct header_protection {
	enum view_headers scheme;
	/* The part whose header holds the protected fields, if there are any. */
	const struct mime_part *fields;
	/* The part that is rendered as the body. */
	const struct mime_part *body;
	/* The first of the keys that a pEp wrapper has beside it, or NULL. */
	const struct mime_part *keys;
};

/*
 * The body follows from the payload alone: nothing outside a signature may choose what is shown of
 * it. `encrypted` says whether a layer round it encrypts, which lets a lone Subject count.
 */
struct header_protection header_protection_identify(const struct mime_part *payload,
						    bool encrypted);

/* The protected fields, as a header. Empty if there are none. */
struct slice header_protection_fields(const struct header_protection *protection);

/* Two steps of that: the scheme of a payload that wraps nothing, and the test of RFC 9788 4.10.1.
 */
enum view_headers header_protection_in_place(const struct mime_part *payload);
bool header_protection_has_rfc8551_shape(const struct mime_part *payload);

/* Moves `body` past a Legacy Display part, if legacy_display_has_part() finds one. */
void header_protection_omit_legacy_display(struct header_protection *protection,
					   const struct legacy_display_fields *repeated);

/* Whether both headers have one From field, naming the same addr-specs (RFC 9788 4.4.1.1). */
bool header_protection_from_matches(struct slice inner_header, struct slice outer_header);

/*
 * Whether the composer of an encrypted message kept this protected field from the outside
 * (RFC 9788 4.3.1 step 6). Takes time in proportion to the headers.
 */
bool header_protection_hides(const struct header_protection *protection, struct slice outer_header,
			     const struct mime_field *field);

#endif
