/*
 * Mends two faults that real servers make in FETCH responses: an item with no value (Yandex), and
 * a quote inside a quoted string of an ENVELOPE or BODYSTRUCTURE (iCloud).
 */
#ifndef IMAP_REPAIR_H
#define IMAP_REPAIR_H

#include "imap/scan.h"

/* Whether `scan`, behind an item's label and its space, is at the next item or at the end. */
bool imap_lacks_value(struct imap_scan scan);

/* Whether a whole response's arguments can be read to their end. */
bool imap_items_are_sound(struct slice items);

/*
 * Appends a whole response or one of its lines, mended as far as may be. `depth` is how many
 * parentheses are open at its start. A section with no value becomes NIL; another item is left out.
 */
void imap_repair_fetch(struct slice text, unsigned int depth, struct buf *out);

#endif
