/* Cutting text into grams, and their bits in a filter. */
#include "imap/search/filter.h"

#include "imap/search/text.h"

#define GRAM_LENGTH 4
#define GRAMS_AT_ONCE 256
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

_Static_assert(IMAP_FILTER_BANDS == 1 << BAND_BITS, "a hash names any band");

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

static size_t byte_of(uint64_t hash, size_t band_size)
{
	return (size_t)((uint64_t)field_of(hash, BAND_BITS, FRACTION_BITS) * band_size >>
			FRACTION_BITS);
}

static uint8_t bits_of(uint64_t hash)
{
	unsigned int skipped = BAND_BITS + FRACTION_BITS;

	return (uint8_t)(1 << field_of(hash, skipped, BIT_NUMBER_BITS) |
			 1 << field_of(hash, skipped + BIT_NUMBER_BITS, BIT_NUMBER_BITS));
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
 * Takes up to GRAMS_AT_ONCE characters off `text`, and returns how many grams end in them. Where
 * words end cannot be predicted, so nothing here branches on that.
 */
static size_t cut_grams(struct imap_grams *state, struct slice *text,
			uint64_t grams_r[GRAMS_AT_ONCE])
{
	const uint8_t *next = (const uint8_t *)text->data;
	const uint8_t *end = next + text->len;
	uint64_t recent = state->recent;
	size_t run = state->run;
	size_t count = 0;

	for (size_t i = 0; i < GRAMS_AT_ONCE && next < end; i++) {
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

void imap_filter_add(struct buf *filter, struct imap_grams *state, struct slice text)
{
	size_t band_size = filter->len / IMAP_FILTER_BANDS;
	uint8_t *bytes = (uint8_t *)filter->data;
	uint64_t grams[GRAMS_AT_ONCE];

	while (text.len > 0) {
		for (size_t i = 0, count = cut_grams(state, &text, grams); i < count; i++) {
			uint64_t hash = hash_of(grams[i]);

			bytes[band_of(hash) * band_size + byte_of(hash, band_size)] |=
				bits_of(hash);
		}
	}
}

/* Of a long term, the grams are taken from all along it: its start may be common. */
static void add_tests(struct imap_sieve *sieve, struct slice term, imap_key_set key)
{
	uint64_t grams[GRAMS_AT_ONCE];
	size_t count = cut_grams(&(struct imap_grams){0}, &term, grams);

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
		char byte = bands[band_of(test.hash)][byte_of(test.hash, band_size)];

		if ((~byte & bits_of(test.hash)) != 0)
			possible &= ~test.key;
	}
	return possible;
}
