/* The store's limits. */
#ifndef STORE_LIMITS_H
#define STORE_LIMITS_H

#include "util/alloc.h"

/* A master key is not stretched, so it must be too long to guess. Outside these it is refused. */
#define STORE_MIN_MASTER_KEY 32
#define STORE_MAX_MASTER_KEY (64 * KIB)

/* How long a call waits for another process's transaction before it fails. */
#define STORE_BUSY_TIMEOUT_MS 10000

/* The most that one note, column or verdict holds. A larger one is refused. */
#define STORE_MAX_VALUE (256 * MIB)

/* A larger blob is not cached. */
#define STORE_MAX_BLOB (2048 * MIB)

/* Past this many views with one opening, the further ones are neither shared nor found by a hint.
 */
#define STORE_MAX_TWINS 16

/* How much of a large piece of work one transaction does, so that other writers get their turn. */
#define STORE_STEP_BYTES (1 * MIB)
#define STORE_STEP_VIEWS 64

#endif
