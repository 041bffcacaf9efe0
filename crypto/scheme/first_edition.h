/*
 * What release 0.1.0 recognized differently from today. It serves only to render a pinned verdict
 * of that release to the bytes that clients have cached, so it must never change. Elsewhere, such
 * differences are marked by VIEW_EDITION_FIRST.
 */
#ifndef CRYPTO_SCHEME_FIRST_EDITION_H
#define CRYPTO_SCHEME_FIRST_EDITION_H

#include "crypto/scheme/header_protection.h"

/* In place of header_protection_identify(). */
struct header_protection first_edition_header_protection(const struct mime_part *payload,
							 struct slice outer_header, bool encrypted);

/* In place of pep_text_has_marker(). */
bool first_edition_has_pep_marker(struct slice text);

#endif
