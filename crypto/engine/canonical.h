/* Which bytes of a MIME entity are hashed, so that they are the bytes that are shown. */
#ifndef CRYPTO_ENGINE_CANONICAL_H
#define CRYPTO_ENGINE_CANONICAL_H

#include "util/buf.h"

/*
 * The entity with CRLF line ends, itself or as a copy in `scratch`. But where an LF is data, which
 * a view passes on as it is, adding a CR would hide that someone took one away: such an entity is
 * hashed as it stands.
 */
struct slice canonical_entity(struct slice entity, struct buf *scratch);

#endif
