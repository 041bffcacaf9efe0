/*
 * Conversion between UTF-8 and the charsets of mail, by iconv. Only a fixed list of charsets is
 * known, so a sender cannot choose which converter is loaded, and a confined process gives the
 * same results as any other. For workers and one-shot commands, not for the loop.
 */
#ifndef MIME_CHARSET_H
#define MIME_CHARSET_H

#include "util/buf.h"

/* Loads every converter. Call it once, before the process loses the right to open files. */
void mime_charset_preload(void);

bool mime_charset_is_known(struct slice charset);
/* Whether it names UTF-8 or US-ASCII. */
bool mime_charset_is_read_as_utf8(struct slice name);

/*
 * Appends `text` as valid UTF-8. Each run of bytes that cannot be converted becomes U+FFFD. An
 * empty or unknown charset, and US-ASCII, are read as UTF-8. Returns whether nothing was replaced.
 */
bool mime_charset_to_utf8(struct buf *out, struct slice charset, struct slice text);

/*
 * Appends UTF-8 `text` in `charset`; an empty or unknown one means US-ASCII. A character that it
 * lacks becomes '?'. Returns whether nothing was replaced.
 */
bool mime_charset_from_utf8(struct buf *out, struct slice charset, struct slice text);

bool mime_is_ascii(struct slice text);
/* Only bytes from space to tilde. */
bool mime_is_printable_ascii(struct slice text);
bool mime_is_utf8(struct slice text);

#endif
