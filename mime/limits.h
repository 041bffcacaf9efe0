/* How much structure a message may have. Each limit is far above what mail programs write. */
#ifndef MIME_LIMITS_H
#define MIME_LIMITS_H

#include "util/alloc.h"

/* Bytes in a line, without its CRLF (RFC 5322 2.1.1). Longer ones are read but never written. */
#define MIME_MAX_LINE 998

/* Levels of nesting, the message itself included. A container on the last level stays unopened. */
#define MIME_MAX_DEPTH 100

/* Parts in one message, containers included. The last one takes the rest of the bytes. */
#define MIME_MAX_PARTS 10000

/* Bytes in one header section. A longer one is still parsed, and reported. */
#define MIME_MAX_HEADER_SIZE MIB

/* Bytes of a boundary that are compared. RFC 2046 5.1.1 allows 70. */
#define MIME_MAX_BOUNDARY 80

/* Parameters in one field, counting each RFC 2231 segment. Later ones are ignored. */
#define MIME_MAX_PARAMETERS 128

/* Entries in one address list. A longer list is cut there and counts as malformed. */
#define MIME_MAX_ADDRESSES 50000

#endif
