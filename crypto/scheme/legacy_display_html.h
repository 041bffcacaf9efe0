/* The Legacy Display Element of text/html (RFC 9788 4.5.3.3). */
#ifndef CRYPTO_SCHEME_LEGACY_DISPLAY_HTML_H
#define CRYPTO_SCHEME_LEGACY_DISPLAY_HTML_H

#include "util/buf.h"

/* Takes everything through the next whole div of class header-protection-legacy-display. */
bool legacy_display_next_in_html(struct slice *rest, struct slice *element_r);

/* RFC 9788 5.2.3.1: where an element goes. Just inside <body>, or after what must precede that. */
size_t legacy_display_offset_in_html(struct slice html);

#endif
