/* Writing IMAP strings, so that whatever they hold stays data. */
#ifndef IMAP_WRITE_H
#define IMAP_WRITE_H

#include "util/buf.h"

/* "{n}" or, if binary, "~{n}", and the line end. The caller adds the n bytes. */
void imap_write_literal_size(struct buf *out, size_t size, bool binary);
void imap_write_literal(struct buf *out, struct slice value);
/* Quoted if it is 7-bit text on one line, else a literal. */
void imap_write_string(struct buf *out, struct slice value);
/* The same, but bare if it can be an atom. */
void imap_write_astring(struct buf *out, struct slice value);

#endif
