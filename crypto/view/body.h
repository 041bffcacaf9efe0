/* Writes a MIME tree into a view. Whatever no rule touches is copied, with CRLF line ends. */
#ifndef CRYPTO_VIEW_BODY_H
#define CRYPTO_VIEW_BODY_H

#include "crypto/view/frame.h"
#include "crypto/view/settings.h"
#include "mime/part.h"

struct keyring;
struct legacy_display_fields;

enum body_rule {
	/* It is a Cryptographic Payload: omit the parameters of Header Protection. */
	BODY_PAYLOAD = 1 << 0,
	BODY_OMIT_LEGACY_DISPLAY = 1 << 1,
	BODY_OMIT_PEP_MARKER = 1 << 2,
	BODY_MAKE_HTML_INERT = 1 << 3,
};

struct body_style {
	struct keyring *keyring;
	enum view_edition edition;
	/* A set of enum body_rule. */
	unsigned rules;
	/* As legacy_display.h takes it. */
	const struct legacy_display_fields *repeated;
};

/* Whether a part below `root` has a forged field; whether one is errant signed-data. */
bool body_has_forged(const struct mime_part *root);
bool body_has_signed_data(const struct mime_part *root);

/* The part that a client would show first, if making HTML inert leaves it nothing. Else NULL. */
const struct mime_part *body_only_html(const struct mime_part *root);

/* Writes to an empty `out` the text of the HTML body, in UTF-8, unless plain text comes first. */
void body_html_text(struct buf *out, const struct body_style *style, const struct mime_part *root);

/*
 * Appends the Content-* fields of `root`, the empty line and its body; inside `frame`, unless that
 * is empty. Under any rules forged fields are omitted, and errant signed-data is replaced by what
 * it encloses (RFC 9787 6.2.1).
 */
void body_write(struct buf *out, const struct body_style *style, const struct mime_part *root,
		const struct frame *frame);

#endif
