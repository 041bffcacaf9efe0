/* HTML and iCalendar as plain text, with the lines and paragraphs that a reader would see. */
#ifndef CRYPTO_COMPOSE_TEXT_MARKUP_H
#define CRYPTO_COMPOSE_TEXT_MARKUP_H

#include "util/buf.h"

/*
 * Appends the text of UTF-8 `html`, with a '>' before a line for each blockquote round it. Unlike
 * mime_html_to_text(), which copies Dovecot, it keeps whole a word that a tag runs through.
 */
void markup_flatten_html(struct slice html, struct buf *out);

/* Appends what people wrote into the events of a calendar, and to `uid_r` the first one's UID. */
void markup_flatten_calendar(struct slice calendar, struct buf *out, struct buf *uid_r);

#endif
