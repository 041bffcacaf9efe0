/* The BODY and TEXT keys of a search, matched against a whole message. */
#ifndef IMAP_SEARCH_TEXT_H
#define IMAP_SEARCH_TEXT_H

#include "imap/search/program.h"

/* Appends those keys of a folded program, packed for a worker. */
void imap_text_terms_pack(const struct imap_program *program, struct buf *out);

/* Appends which of the packed `terms` the message holds. It parses MIME, so only in a worker. */
void imap_text_match(struct slice terms, struct slice message, struct buf *out);

/* Whether the program's key at `index` is among the `matches` that imap_text_match() made. */
bool imap_text_matched(struct slice matches, size_t index);

#endif
