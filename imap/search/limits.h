/* How much work a search, and the mail that it meets, may ask for. */
#ifndef IMAP_SEARCH_LIMITS_H
#define IMAP_SEARCH_LIMITS_H

#include "util/alloc.h"

/* Levels of NOT, OR and parentheses in a search program. A deeper one is refused. */
#define IMAP_SEARCH_MAX_DEPTH 1000

/* Keys in a search program, counting NOT, OR and parentheses. A longer one is refused. */
#define IMAP_SEARCH_MAX_KEYS 4096

/* Bytes of a header section that are searched. The rest is ignored. */
#define IMAP_SEARCH_MAX_HEADER MIB

/* Bytes of an ordinary message's sort and thread fields that are read. The rest is ignored. */
#define IMAP_SORT_MAX_HEADER (256 * KIB)

/* Bytes of a subject, name or address that SORT and THREAD compare. The rest is ignored. */
#define IMAP_SORT_MAX_TEXT KIB

/* Ancestors taken from one References field. Of more, the first and the latest are kept. */
#define IMAP_THREAD_MAX_REFERENCES 1000

/* Ancestors examined for a loop before two threads are joined. Past it, they stay apart. */
#define IMAP_THREAD_MAX_LOOP_CHECK 1000

#endif
