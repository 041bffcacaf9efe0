/* Text files as editors really save them. */
#ifndef UTIL_TEXT_H
#define UTIL_TEXT_H

#include "util/buf.h"

/*
 * Appends the text without its byte-order mark and with LF for each CRLF or CR. UTF-16 and UTF-32
 * become UTF-8; without a mark they are recognised if they start with an ASCII character. Other
 * bytes are kept unchecked. False if it is not text: a NUL, or broken UTF-16 or UTF-32.
 */
bool text_decode(struct slice bytes, struct buf *out);

/* Whether the bytes are well-formed UTF-8 with no control character but tab. */
bool text_is_printable(struct slice text);

/* As slice_trim(), and without the no-break and zero-width spaces that pasted text brings. */
struct slice text_trim(struct slice text);

#endif
