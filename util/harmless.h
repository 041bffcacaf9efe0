/* Text from outside, made fit for a terminal or the log. */
#ifndef UTIL_HARMLESS_H
#define UTIL_HARMLESS_H

#include "util/buf.h"

/*
 * Appends with '?' for all that a terminal might obey or hide, such as C1 controls and marks of
 * direction, and for what is not UTF-8.
 */
void buf_add_harmless(struct buf *out, struct slice text);
/*
 * The same for text that is only read, and never compared by eye as an address is. A joiner stays
 * after a character that is not ASCII, since Persian, Indic scripts and emoji are spelt with them.
 */
void buf_add_readable(struct buf *out, struct slice text);
/* Whether buf_add_harmless() would change nothing. */
bool slice_is_harmless(struct slice text);

#endif
