/*
 * What a message tells of its correspondents' certificates: Autocrypt and Autocrypt-Gossip
 * fields, and the signer of a valid S/MIME signature. The worker packs these sightings, and the
 * loop hands them to peers_apply(). `now` stands in for a Date that is missing or in the future.
 */
#ifndef CRYPTO_PEERS_SIGHTINGS_H
#define CRYPTO_PEERS_SIGHTINGS_H

#include <stdbool.h>
#include <stdint.h>

#include "util/buf.h"
#include "util/slice.h"

struct view;

/* Whether an ordinary message's header is worth a worker's time. Safe in the loop. */
bool peers_header_has_certificate(struct slice header);

/* Append to `sightings_r`, often nothing. Several messages' sightings may share one buffer. */
void peers_sightings_of_header(struct slice header, int64_t now, struct buf *sightings_r);
void peers_sightings_of_view(const struct view *view, int64_t now, struct buf *sightings_r);

#endif
