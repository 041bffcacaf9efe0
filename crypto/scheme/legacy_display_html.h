/* The Legacy Display Element of text/html (RFC 9788 4.5.3.3). */
#ifndef CRYPTO_SCHEME_LEGACY_DISPLAY_HTML_H
#define CRYPTO_SCHEME_LEGACY_DISPLAY_HTML_H

#include "util/buf.h"

/* Appends `html` less each div of class header-protection-legacy-display. The rest is kept. */
void legacy_display_omit_from_html(struct buf *out, struct slice html);

#endif
