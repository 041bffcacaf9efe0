/* Address fields as SEARCH and SORT see them: parsed as for ENVELOPE, then folded. */
#ifndef IMAP_SEARCH_ADDRESS_H
#define IMAP_SEARCH_ADDRESS_H

#include "util/buf.h"

/* Each appends to `out` from a field's value. They decode charsets, so only in a worker. */

/* The whole list as "Name <local@domain>, ...", in which FROM, TO, CC and BCC look. */
void imap_address_search_text(struct buf *out, struct slice value);

/* The local part of the first address (RFC 5256 3). */
void imap_address_mailbox_key(struct buf *out, struct slice value);

/* The name of the first address or, if it has none, the address (RFC 5957 3). */
void imap_address_display_key(struct buf *out, struct slice value);

#endif
