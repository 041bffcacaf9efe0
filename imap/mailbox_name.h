/* Mailbox names, which a session spells in modified UTF-7 until it enables UTF-8. */
#ifndef IMAP_MAILBOX_NAME_H
#define IMAP_MAILBOX_NAME_H

#include "imap/scan.h"

/*
 * Takes a mailbox name off `scan` and appends it in UTF-8, so that every session gives one mailbox
 * one name. What is not valid modified UTF-7 is kept as it is.
 */
bool imap_scan_mailbox(struct imap_scan *scan, bool utf8, struct buf *name);

/* The same for the arguments of a LIST, LSUB or XLIST response, which begin with attributes. */
bool imap_list_parse(struct slice arguments, bool utf8, struct slice *attributes_r,
		     struct buf *name);

/* The other way round: appends a name in UTF-8 as the session spells it, as an IMAP string. */
void imap_write_mailbox(struct buf *out, bool utf8, struct slice name);

#endif
