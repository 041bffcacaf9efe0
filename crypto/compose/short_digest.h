/* The first 64 bits of SHA-256: a short name for a message, an address or a file. */
#ifndef CRYPTO_COMPOSE_SHORT_DIGEST_H
#define CRYPTO_COMPOSE_SHORT_DIGEST_H

#include "util/slice.h"

struct short_digest;

uint64_t short_digest_of(struct slice bytes);

/* The same in steps. Finishing frees it. */
struct short_digest *short_digest_start(void);
void short_digest_add(struct short_digest *digest, struct slice bytes);
uint64_t short_digest_finish(struct short_digest *digest);

#endif
