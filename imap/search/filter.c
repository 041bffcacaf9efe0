/* Cutting text into grams, and their bits in a filter. */
#include "imap/search/filter.h"

#include "imap/search/text.h"

#include <endian.h>

#define GRAM_LENGTH 4
/* ASCII is taken in blocks, with a bit of one word for each byte. */
#define BLOCK_SIZE 64
/* From here up, in Chinese for one, two characters are about as rare as four letters. */
#define FIRST_WIDE 0x800
#define CHARACTER_BITS 16
#define CHARACTER_MASK 0xffff
/* From the top, a hash has a band, a byte as a fraction of that, and two bits of the byte. */
#define BAND_BITS 5
#define FRACTION_BITS 24
#define BIT_NUMBER_BITS 3
/* A term with so many grams is ruled out as well as it will ever be. */
#define MAX_TESTS_OF_TERM 12
#define MAX_TESTED_CHARACTERS 256

_Static_assert(IMAP_FILTER_BANDS == 1 << BAND_BITS, "a hash names any band");
_Static_assert(GRAM_LENGTH == 4, "the shortcut for ASCII knows no other length");

static uint64_t hash_of(uint64_t gram)
{
	gram *= UINT64_C(0x9e3779b97f4a7c15);
	return (gram ^ gram >> 32) * UINT64_C(0xd6e8feb86659fd93);
}

/* The `count` bits of a hash that follow its first `skipped`. */
static size_t field_of(uint64_t hash, unsigned int skipped, unsigned int count)
{
	return (size_t)(hash << skipped >> (64 - count));
}

static size_t band_of(uint64_t hash)
{
	return field_of(hash, 0, BAND_BITS);
}

/* Its byte, counted from the start of the first band. */
static size_t byte_of(uint64_t hash, size_t band_size)
{
	return (size_t)((uint64_t)field_of(hash, 0, BAND_BITS + FRACTION_BITS) * band_size >>
			FRACTION_BITS);
}

#define WITH_EACH_BIT(bit)                                                                         \
	(bit) | 1, (bit) | 2, (bit) | 4, (bit) | 8, (bit) | 16, (bit) | 32, (bit) | 64, (bit) | 128

static uint8_t bits_of(uint64_t hash)
{
	static const uint8_t pairs[1 << 2 * BIT_NUMBER_BITS] = {
		WITH_EACH_BIT(1),  WITH_EACH_BIT(2),  WITH_EACH_BIT(4),	 WITH_EACH_BIT(8),
		WITH_EACH_BIT(16), WITH_EACH_BIT(32), WITH_EACH_BIT(64), WITH_EACH_BIT(128),
	};

	return pairs[field_of(hash, BAND_BITS + FRACTION_BITS, 2 * BIT_NUMBER_BITS)];
}

/* The low bits of a character that is not ASCII, which are enough; or a blank. */
static uint32_t decode(const uint8_t **next, const uint8_t *end)
{
	uint32_t character = *(*next)++;

	if (character == IMAP_TEXT_BREAK)
		return ' ';
	character &= character >= 0xe0 ? 0x0f : 0x1f;
	while (*next < end && (**next & 0xc0) == 0x80)
		character = (character << 6 | (*(*next)++ & 0x3f)) & CHARACTER_MASK;
	return character;
}

/*
 * Takes up to `limit` characters off `text`, and returns how many grams end in them. Where words
 * end cannot be predicted, so nothing here branches on that.
 */
static size_t cut_grams(struct imap_grams *state, struct slice *text, size_t limit,
			uint64_t *grams_r)
{
	const uint8_t *next = (const uint8_t *)text->data;
	const uint8_t *end = next + text->len;
	uint64_t recent = state->recent;
	size_t run = state->run;
	size_t count = 0;

	for (size_t i = 0; i < limit && next < end; i++) {
		uint32_t character = *next < 0x80 ? *next++ : decode(&next, end);
		bool is_wide_pair =
			character >= FIRST_WIDE && (recent & CHARACTER_MASK) >= FIRST_WIDE;

		recent = recent << CHARACTER_BITS | character;
		run = (run + 1) * (character > ' ');
		if (is_wide_pair) {
			grams_r[count++] = (uint32_t)recent;
		} else {
			grams_r[count] = recent;
			count += run >= GRAM_LENGTH;
		}
	}
	*state = (struct imap_grams){recent, run};
	*text = slice_make(next, (size_t)(end - next));
	return count;
}

/* The gram of four ASCII characters. */
static uint64_t ascii_gram(const char *first)
{
	uint32_t bytes;
	uint64_t gram;

	memcpy(&bytes, first, sizeof(bytes));
	gram = be32toh(bytes);
	gram = (gram | gram << 16) & UINT64_C(0x0000ffff0000ffff);
	return (gram | gram << 8) & UINT64_C(0x00ff00ff00ff00ff);
}

/* Sets a bit, from the lowest on, for each byte that is no blank. False unless all are ASCII. */
static bool mark_block(const char *block, uint64_t *marks_r)
{
	*marks_r = 0;
	for (size_t i = 0; i < BLOCK_SIZE; i += sizeof(uint64_t)) {
		uint64_t bytes;

		memcpy(&bytes, block + i, sizeof(bytes));
		if ((bytes & EACH_BYTE(0x80)) != 0)
			return false;
		bytes = (le64toh(bytes) + EACH_BYTE(0x7f - ' ')) & EACH_BYTE(0x80);
		/* The product gathers the eight top bits in its top byte. */
		*marks_r |= bytes * UINT64_C(0x0002040810204081) >> 56 << i;
	}
	return true;
}

static void set_gram(uint8_t *filter, size_t band_size, uint64_t gram)
{
	uint64_t hash = hash_of(gram);

	filter[byte_of(hash, band_size)] |= bits_of(hash);
}

/* Takes up to `limit` characters of any script off `text`. That is at most BLOCK_SIZE. */
static void set_any_grams(uint8_t *filter, size_t band_size, struct imap_grams *state,
			  struct slice *text, size_t limit)
{
	uint64_t grams[BLOCK_SIZE];

	for (size_t i = 0, count = cut_grams(state, text, limit, grams); i < count; i++)
		set_gram(filter, band_size, grams[i]);
}

/*
 * A shortcut for ASCII, which visits only the grams and not each character. It sets those within
 * the whole blocks that `text` starts with, and returns the offset of the first gram that is left.
 */
static size_t set_ascii_grams(uint8_t *filter, size_t band_size, struct slice text)
{
	size_t at = 0;

	for (uint64_t marks; at + BLOCK_SIZE <= text.len && mark_block(text.data + at, &marks);
	     at += BLOCK_SIZE - (GRAM_LENGTH - 1)) {
		uint64_t starts = marks & marks >> 1 & marks >> 2 & marks >> 3;

		for (; starts != 0; starts &= starts - 1)
			set_gram(filter, band_size,
				 ascii_gram(text.data + at + __builtin_ctzll(starts)));
	}
	return at;
}

void imap_filter_add(struct buf *filter, struct imap_grams *state, struct slice text)
{
	size_t band_size = filter->len / IMAP_FILTER_BANDS;
	uint8_t *bytes = (uint8_t *)filter->data;

	while (text.len > 0) {
		struct slice rest = slice_skip(text, set_ascii_grams(bytes, band_size, text));

		if (rest.len < text.len) {
			/* The grams that began before the blocks. */
			set_any_grams(bytes, band_size, state, &text, GRAM_LENGTH - 1);
			*state = (struct imap_grams){0};
			text = rest;
		}
		set_any_grams(bytes, band_size, state, &text, BLOCK_SIZE);
	}
}

/* Of a long term, the grams are taken from all along it: its start may be common. */
static void add_tests(struct imap_sieve *sieve, struct slice term, imap_key_set key)
{
	uint64_t grams[MAX_TESTED_CHARACTERS];
	size_t count = cut_grams(&(struct imap_grams){0}, &term, COUNT_OF(grams), grams);

	for (size_t i = 0; i < count; i += count / (MAX_TESTS_OF_TERM + 1) + 1) {
		uint64_t hash = hash_of(grams[i]);

		*ARRAY_PUSH(&sieve->tests) = (struct imap_bit_test){hash, key};
		sieve->bands |= (uint32_t)1 << band_of(hash);
	}
}

void imap_sieve_init(struct imap_sieve *sieve_r, const struct imap_program *program)
{
	*sieve_r = (struct imap_sieve){0};
	for (size_t i = 0; i < program->keys.count; i++) {
		const struct imap_key *key = &program->keys.items[i];

		if (!imap_key_is_text(key))
			continue;
		sieve_r->keys |= imap_key_set_of(i);
		if (i < IMAP_KEY_SET_LAST && key->term.len > 0)
			add_tests(sieve_r, buf_slice(&key->term), imap_key_set_of(i));
	}
}

void imap_sieve_free(struct imap_sieve *sieve)
{
	ARRAY_FREE(&sieve->tests);
}

imap_key_set imap_sieve_pass(const struct imap_sieve *sieve,
			     const char *const bands[IMAP_FILTER_BANDS], size_t band_size)
{
	imap_key_set possible = sieve->keys;

	for (size_t i = 0; i < sieve->tests.count && possible != 0; i++) {
		struct imap_bit_test test = sieve->tests.items[i];
		size_t band = band_of(test.hash);
		char byte = bands[band][byte_of(test.hash, band_size) - band * band_size];

		if ((~byte & bits_of(test.hash)) != 0)
			possible &= ~test.key;
	}
	return possible;
}
