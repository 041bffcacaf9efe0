/* Comparing the prints of an outgoing message with the stored records. Safe in the loop. */
#ifndef CRYPTO_COMPOSE_TEXT_MATCH_H
#define CRYPTO_COMPOSE_TEXT_MATCH_H

#include "util/buf.h"

/* Of more messages than this that one draws on, the others go unnamed. */
#define MATCH_MAX_SOURCES 32

struct match;

enum match_share {
	SHARE_TEXT,
	SHARE_SENTENCE, /* one of many */
	SHARE_WHOLE,	/* a file, an event or a short text */
};

struct match_source {
	uint64_t name; /* its short digest */
	size_t prints;
	enum match_share share;
};

struct match_result {
	/* The decrypted messages that it draws on, the one that gave most first. */
	struct match_source sources[MATCH_MAX_SOURCES];
	size_t count;
	/* It holds decrypted text that the user has sent to these recipients by the override. */
	bool repeats_released;
};

/*
 * `prints` are packed and sorted. `parents` holds the short digests of the messages that it refers
 * to, and `recipients` is from record_pack_recipient(). `prints` and `recipients` must outlive the
 * match.
 */
struct match *match_start(struct slice prints, struct slice parents, struct slice recipients);
/* False if the records are malformed. */
bool match_scan(struct match *match, struct slice records);
/* Frees the match. */
void match_finish(struct match *match, struct match_result *result_r);

#endif
