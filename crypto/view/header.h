/* Which header fields the view of a message with a Cryptographic Envelope takes. */
#ifndef CRYPTO_VIEW_HEADER_H
#define CRYPTO_VIEW_HEADER_H

#include "crypto/scheme/header_protection.h"
#include "util/alloc.h"

enum header_source {
	HEADER_PROTECTED,
	HEADER_OUTER,
	/* An outer field that is not shown. */
	HEADER_DROPPED,
};

struct header_entry {
	struct mime_field field;
	enum header_source source;
};

/* Points into the two headers. */
struct header_plan {
	/* The fields that are not structural, in the view's order. */
	ARRAY(struct header_entry) entries;
	/* RFC 9788 4.4: the protected From is not shown, and the reader is to be warned. */
	bool from_mismatch;
	struct slice protected_from;
	struct slice outer_from;
	/* With a mismatch, where replies go. */
	struct slice reply_to;
};

/* `is_signed` means validly, by the author. */
void header_plan_make(struct slice outer_header, const struct header_protection *protection,
		      bool is_signed, bool is_encrypted, struct header_plan *plan_r);

/* Appends the fields and MIME-Version. The body's own structural fields are to follow. */
void header_plan_write(const struct header_plan *plan, struct buf *out);

/* Appends the text of the warning for a From mismatch, in UTF-8 (RFC 9788 4.4.2). */
void header_plan_warn(const struct header_plan *plan, struct buf *out);

void header_plan_free(struct header_plan *plan);

#endif
