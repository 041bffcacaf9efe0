/* The text of an HTML part. Each function takes one pass, and builds no tree. */
#ifndef MIME_HTML_H
#define MIME_HTML_H

#include "util/buf.h"

/*
 * For previews, as Dovecot makes them. Appends the text of UTF-8 `html`: no tags, comments, scripts
 * or styles, and with character references resolved. Text inside a blockquote comes on lines that
 * start with '>'.
 */
void mime_html_to_text(struct buf *out, struct slice html);

/*
 * For reading: the same in lines and paragraphs, ended by LF, with "[image]" for each image. No
 * attribute is ever copied, so no link is. Blockquotes nested deeper than eight count as eight.
 */
void mime_html_to_lines(struct buf *out, struct slice html);

/* The code point of what stands between "&" and ";", or 0. */
uint32_t mime_html_entity(struct slice name);

#endif
