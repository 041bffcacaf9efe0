/* The BODY and TEXT keys of a search, matched against a message's searchable text. */
#ifndef IMAP_SEARCH_TEXT_H
#define IMAP_SEARCH_TEXT_H

#include "imap/search/program.h"

/* It ends each header section and each body. It is not UTF-8, so no term matches across it. */
#define IMAP_TEXT_BREAK 0xff

/* Where searchable text goes. The two buffers may be the same. */
struct imap_text_sink {
	struct buf *headers; /* NULL if they are not wanted */
	struct buf *bodies;
	/* Whole characters have been appended to one of them. Returns whether more is wanted. */
	bool (*grown)(struct imap_text_sink *sink, bool is_header);
};

/*
 * Gives the sink the message's text, decoded and folded, a piece at a time. False, with nothing
 * given, if that takes more than `limit` bytes of the message. It parses MIME, so only in a worker.
 */
bool imap_text_extract(struct slice message, size_t limit, struct imap_text_sink *sink);

static inline bool imap_key_is_text(const struct imap_key *key)
{
	return key->kind == IMAP_KEY_BODY || key->kind == IMAP_KEY_TEXT;
}

/* Appends those keys of a folded program, packed for a worker. */
void imap_text_terms_pack(const struct imap_program *program, struct buf *out);

/* A sink that looks for the packed `terms`, which must outlive it. */
struct imap_text_sink *imap_text_scanner_new(struct slice terms);
/* Appends which of the terms it has found, and starts afresh for another message. */
void imap_text_scanner_finish(struct imap_text_sink *sink, struct buf *out);
void imap_text_scanner_free(struct imap_text_sink *sink);

/* All of that for one message. */
void imap_text_match(struct slice terms, struct slice message, struct buf *out);

/* Whether the program's key at `index` is among the `matches` that a scanner has found. */
bool imap_text_matched(struct slice matches, size_t index);

#endif
