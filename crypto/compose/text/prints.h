/*
 * Fingerprints of text, "prints" for short: 48 bits of the hash of a run of words. One run stands
 * for each sentence. It is chosen from that sentence alone, so it is the same wherever it is
 * copied.
 */
#ifndef CRYPTO_COMPOSE_TEXT_PRINTS_H
#define CRYPTO_COMPOSE_TEXT_PRINTS_H

#include "util/alloc.h"
#include "util/buf.h"

#define PRINT_SIZE 6

enum print_kind {
	PRINT_WRITTEN,
	PRINT_QUOTED,
	PRINT_WHOLE, /* of a file, an event, or a text too short for a run */
};

struct print {
	uint64_t value;
	uint32_t bytes; /* how much of the text it stands for */
	uint32_t place : 30;
	uint32_t kind : 2;
};

struct prints {
	ARRAY(struct print) all;
};

/* Adds the print of a hash that stands for something whole. */
void prints_add_whole(struct prints *prints, uint64_t hash);

/* How much a few words say, in rising order. */
enum brief_rank {
	BRIEF_NONE,
	BRIEF_NAME, /* as in a greeting, or under the text */
	BRIEF_PROSE,
	BRIEF_FIGURE, /* "is 4711" */
};

struct prints_choice {
	/* The prints that were added. */
	size_t written;
	size_t quoted;
	/* A hash of the most telling few words in the author's sentences that have no print. */
	uint64_t few_words;
	enum brief_rank rank;
};

/*
 * Adds a print for each sentence that someone wrote in a plain text (passages.h), stock phrases
 * aside.
 */
struct prints_choice prints_add_chosen(struct prints *prints, struct slice text);

/* Adds the print of every run that could have been chosen, until there are `most` in all. */
void prints_add_every(struct prints *prints, struct slice text, size_t most);

/*
 * A few words, or a small picture, count only in their setting: the short digest of the Subject, or
 * of the message that is answered.
 */
void prints_add_brief(struct prints *prints, uint64_t setting, uint64_t few_words);
/* Adds all that prints_add_brief() could have added for the start of a text. */
void prints_add_every_brief(struct prints *prints, uint64_t setting, struct slice text);

/* Sorts by value, and drops each repetition. */
void prints_sort(struct prints *prints);

/*
 * Keeps one print for each `spacing` bytes of text, or `fewest` if that is more. They must be as
 * they were added, and are sorted afterwards.
 */
void prints_thin(struct prints *prints, size_t spacing, size_t fewest);

void prints_free(struct prints *prints);

#endif
