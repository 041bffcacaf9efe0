/* The limits of loading mail. docs/limits.md says what happens past each. */
#ifndef PROXY_VIEWS_LOADER_LIMITS_H
#define PROXY_VIEWS_LOADER_LIMITS_H

#include "util/alloc.h"

/* Bytes of mail that a feed has on their way or holds for its command, unless one message is more.
 */
#define LOADER_WINDOW (8 * MIB)
/* The window goes by estimates. This bounds, in fact, what waits for workers or for the command. */
#define LOADER_OVERRUN (2 * LOADER_WINDOW)
/* How many messages a feed may work ahead of its command. */
#define LOADER_LOOKAHEAD 4096
/* With no more messages than this to go, someone is waiting for each. */
#define LOADER_URGENT 8
/* A header in a probe's answer; with a larger one the message is downloaded. */
#define LOADER_MAX_PROBED (1 * MIB)
/* A message that is larger is never held in memory: it is relayed as it is stored. */
#define LOADER_MAX_DOWNLOAD (448 * MIB)
/* New mail that is larger is not downloaded until a client asks for it. */
#define LOADER_MAX_ARRIVAL (1 * MIB)
/* A command for so many messages has them indexed afterwards, but for views of this size. */
#define LOADER_DEFERRING_EXTENT 256
#define LOADER_MAX_DEFERRED_VIEW (256 * KIB)
/* A message that has ended this many workers is set aside. */
#define LOADER_MAX_WORKER_DEATHS 3
/* Seconds for which nobody is asked again for a passphrase that has not been given. */
#define LOADER_PROMPT_PAUSE 300
/* Seconds for which mail that nobody waits for stays in memory, in case its client comes back. */
#define LOADER_GRACE 60
/* How many views that the cache has no room for stay so, for clients that read them in chunks. */
#define LOADER_MAX_LINGERING 4
/* Seconds for which a feed's connection may stand still before others download in its place. */
#define LOADER_MAX_STALL 2
/* A feed gives up on a server after so many refusals in a row: of any message, and of any ask. */
#define LOADER_MAX_FAILED_CONTROLS 3
#define LOADER_MAX_FRUITLESS 64
/* One refusal shows of at most so many messages that each is withheld. */
#define LOADER_MAX_WITHHELD_AT_ONCE 32

#endif
