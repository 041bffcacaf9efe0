/* The limits and intervals of syncing. docs/sync.md has them in words. */
#ifndef PROXY_SYNC_LIMITS_H
#define PROXY_SYNC_LIMITS_H

#include "util/alloc.h"

/* Of a server's list, further mailboxes are left out. */
#define SYNC_MAX_MAILBOXES 10000
#define SYNC_MAX_NAME (4 * KIB)
/* After so many failures in a row, as with a locked key, the rest of a mailbox is left. */
#define SYNC_MAX_FAILURES 64

/* The rest is in seconds, and for the background. */

/* Between two passes over all mailboxes. RFC 9051 6.3.13: IDLE must be renewed within 29 minutes.
 */
#define SYNC_ROUND (15 * 60)
/* Between two looks at INBOX on a server without IDLE, and for a password that is not yet stored.
 */
#define SYNC_POLL 60
/* The first wait after a lost connection, and after a refused login. Each doubles up to its most.
 */
#define SYNC_FIRST_WAIT 2
#define SYNC_LONGEST_WAIT (30 * 60)
#define SYNC_FIRST_LOGIN_WAIT (60 * 60)
#define SYNC_DAY (24 * 60 * 60)

#endif
