/*
 * What release 0.1.0 recognized differently from today. It serves only to render a pinned verdict
 * of that release to the bytes that clients have cached, so it must never change. Elsewhere, such
 * differences are marked by VIEW_EDITION_FIRST.
 */
#ifndef CRYPTO_SCHEME_FIRST_EDITION_H
#define CRYPTO_SCHEME_FIRST_EDITION_H

#include "crypto/scheme/header_protection.h"
#include "crypto/scheme/layer.h"

/* In place of header_protection_identify(). */
struct header_protection first_edition_header_protection(const struct mime_part *payload,
							 struct slice outer_header, bool encrypted);

/* In place of pep_text_has_marker(). */
bool first_edition_has_pep_marker(struct slice text);

/* As layer_identify(), but also finds rewrapped PGP/MIME, and inline OpenPGP that is all the text.
 */
bool first_edition_identify(const struct mime_part *part, enum layer_place place,
			    struct layer *layer_r);
bool first_edition_identify_inline(const struct mime_part *part, struct layer *layer_r);

/* Whether the start of a text part's encoded body opens an armored message. Safe in the loop. */
bool first_edition_may_start_inline(enum mime_encoding encoding, struct slice start);

/* Appends the packets of an inline layer's `content`, and the name of the cleartext's charset. */
void first_edition_read_inline(const struct mime_part *content, struct buf *packets,
			       struct buf *charset);

/* Replaces decrypted inline `text` with a text/plain part. */
void first_edition_make_part(struct buf *text, struct slice charset);

#endif
