/* Bounds on what a FETCH may ask for, and on what a message can make its description cost. */
#ifndef IMAP_CONTENT_LIMITS_H
#define IMAP_CONTENT_LIMITS_H

#include "util/alloc.h"

/* Items in one FETCH. Some clients ask for every part of a message at once. More is BAD. */
#define IMAP_MAX_FETCH_ITEMS 4096

/* Addresses in all the envelopes of one BODYSTRUCTURE. Once it is reached, further lists are NIL.
 */
#define IMAP_MAX_NESTED_ADDRESSES 50000

/* Characters in a preview (RFC 8970 3.3). */
#define IMAP_PREVIEW_LENGTH 200

/* Bytes of a part that are searched for them. */
#define IMAP_MAX_PREVIEW_SOURCE MIB

#endif
