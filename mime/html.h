/* The readable text of an HTML part, for previews. */
#ifndef MIME_HTML_H
#define MIME_HTML_H

#include "util/buf.h"

/*
 * Appends the text of UTF-8 `html`: no tags, comments, scripts or styles, and with character
 * references resolved. Text inside a blockquote comes on lines that start with '>'.
 */
void mime_html_to_text(struct buf *out, struct slice html);

/* The code point of what stands between "&" and ";", or 0. */
uint32_t mime_html_entity(struct slice name);

#endif
