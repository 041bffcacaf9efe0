/* The store's limits. */
#ifndef STORE_LIMITS_H
#define STORE_LIMITS_H

#include "util/alloc.h"

/* A master key is not stretched, so it must be too long to guess. Outside these it is refused. */
#define STORE_MIN_MASTER_KEY 32
#define STORE_MAX_MASTER_KEY (64 * KIB)

/* How long a call waits for another process's transaction before it fails. */
#define STORE_BUSY_TIMEOUT_MS 10000

/* The most that one note, column or pin holds. A larger one is refused. */
#define STORE_MAX_VALUE (256 * MIB)

/* A larger blob is not cached. */
#define STORE_MAX_BLOB (2048 * MIB)

/* A larger blob does not follow a COPY or MOVE, and is made again when it is wanted. */
#define STORE_MAX_COPIED_BLOB (1 * MIB)

/* Of more reads than this between two writes of a blob, the oldest do not count as uses. */
#define STORE_MAX_PENDING_USES 4096

#endif
