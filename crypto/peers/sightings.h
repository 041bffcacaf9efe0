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

/*
 * Appends, as pack_bytes() does, the fields of an ordinary message that peers_sightings_of_header()
 * reads. Every message counts: one without a key shows that its author may have given theirs up.
 * Safe in the loop.
 */
void peers_pack_excerpt(struct slice header, struct buf *out);

/* Append to `sightings_r`, often nothing. Several messages' sightings may share one buffer. */
void peers_sightings_of_header(struct slice header, int64_t now, struct buf *sightings_r);
void peers_sightings_of_view(const struct view *view, int64_t now, struct buf *sightings_r);

#endif
