/* Text as a row of words, the same however it is wrapped, quoted, cased or accented. */
#ifndef CRYPTO_COMPOSE_TEXT_WORDS_H
#define CRYPTO_COMPOSE_TEXT_WORDS_H

#include "util/buf.h"

/* The weight of a word between spaces. In scripts that have none, each character weighs less. */
#define WORD_WEIGHT 4

enum word_flag {
	WORD_STARTS_LINE = 1 << 0,
	WORD_ENDS_SENTENCE = 1 << 1,
	WORD_IS_LOWER = 1 << 2, /* it starts as most words of running prose do */
	WORD_HAS_LETTER = 1 << 3,
	WORD_HAS_DIGIT = 1 << 4,
	WORD_IS_CONTACT = 1 << 5, /* a mail or web address, or the start of a telephone number */
	/* vocabulary_mark() completes the last one, and sets these. */
	WORD_IS_STOCK = 1 << 6, /* it could stand in any mail */
	WORD_IS_CLOSING = 1 << 7,
	WORD_IS_FROM = 1 << 8,	  /* what a client calls the From field */
	WORD_IS_SUBJECT = 1 << 9, /* and the Subject field */
	WORD_ENDS_NOTICE_PHRASE = 1 << 10,
	WORD_IS_PERSONAL = 1 << 11, /* "password", "PS": no signature or notice has it */
};

struct word {
	uint64_t hash;
	uint16_t flags;
	uint8_t weight;
	uint8_t letters;
	uint32_t bytes; /* of the text, with what separates it from the word before */
};

/* Words that someone else owns. */
struct words {
	struct word *items;
	size_t count;
};

/* Replaces the content of `storage` with the words of UTF-8 `text`. */
struct words words_split(struct slice text, struct buf *storage);

/* The words in `storage`, to which words_add() appends. */
struct words words_in(const struct buf *storage);
void words_add(struct buf *storage, struct words words);

static inline struct words words_between(struct words words, size_t start, size_t end)
{
	return (struct words){start > 0 ? words.items + start : words.items, end - start};
}

size_t words_weight(struct words words);

/* The hash of a run of words starts as 0, and is extended by each. Prints on disk depend on it. */
static inline uint64_t words_extend(uint64_t run, uint64_t word)
{
	run = (run ^ word) * 0x9e3779b97f4a7c15;
	return run ^ run >> 29;
}

#endif
