/* Cutting text into grams, and their bits in a filter. */
#include "imap/search/filter.h"

#include "imap/search/text.h"

#include <limits.h>

#define GRAM_LENGTH 4
/* From here up, in Chinese for one, two characters are about as rare as four letters. */
#define FIRST_WIDE 0x800
#define CHARACTER_BITS 16
#define CHARACTER_MASK 0xffff
/* A hash has the band in its top bits, and below them two places, as fractions of the band. */
#define BAND_BITS 5
#define PLACE_BITS 24
/* A term with so many grams is ruled out as well as it will ever be. */
#define MAX_PROBES_OF_TERM 12

_Static_assert(IMAP_FILTER_BANDS == 1 << BAND_BITS, "a hash names any band");

static uint64_t hash_of(uint64_t gram)
{
	gram *= UINT64_C(0x9e3779b97f4a7c15);
	return (gram ^ gram >> 32) * UINT64_C(0xd6e8feb86659fd93);
}

static size_t band_of(uint64_t hash)
{
	return (size_t)(hash >> (64 - BAND_BITS));
}

/* `which` is 1 or 2. */
static size_t bit_of(uint64_t hash, unsigned int which, size_t band_size)
{
	uint64_t fraction = hash >> (64 - BAND_BITS - which * PLACE_BITS) & ((1 << PLACE_BITS) - 1);

	return (size_t)(fraction * band_size * CHAR_BIT >> PLACE_BITS);
}

/* Reads one character, of which the low bits are enough. Returns whether it ends a gram. */
static inline bool next_gram(struct imap_grams *grams, const uint8_t **next, const uint8_t *end,
			     uint64_t *hash_r)
{
	uint32_t character = *(*next)++;
	bool follows_wide = (grams->recent & CHARACTER_MASK) >= FIRST_WIDE;

	if (character <= ' ' || character == IMAP_TEXT_BREAK) {
		*grams = (struct imap_grams){0};
		return false;
	}
	if (character >= 0x80) {
		character &= character >= 0xe0 ? 0x0f : 0x1f;
		while (*next < end && (**next & 0xc0) == 0x80)
			character = (character << 6 | (*(*next)++ & 0x3f)) & CHARACTER_MASK;
	}
	grams->recent = grams->recent << CHARACTER_BITS | character;
	grams->run += grams->run < GRAM_LENGTH;
	if (character >= FIRST_WIDE && follows_wide) {
		*hash_r = hash_of((uint32_t)grams->recent);
		return true;
	}
	*hash_r = hash_of(grams->recent);
	return grams->run == GRAM_LENGTH;
}

void imap_filter_add(struct buf *filter, struct imap_grams *grams, struct slice text)
{
	size_t band_size = filter->len / IMAP_FILTER_BANDS;
	uint8_t *bits = (uint8_t *)filter->data;
	const uint8_t *next = (const uint8_t *)text.data;
	/* A copy, which the compiler knows that no write to the filter changes. */
	struct imap_grams state = *grams;
	uint64_t hash;

	if (text.len == 0)
		return;
	for (const uint8_t *end = next + text.len; next < end;) {
		if (!next_gram(&state, &next, end, &hash))
			continue;

		uint8_t *band = bits + band_of(hash) * band_size;
		size_t first = bit_of(hash, 1, band_size);
		size_t second = bit_of(hash, 2, band_size);

		band[first / CHAR_BIT] |= (uint8_t)(1 << first % CHAR_BIT);
		band[second / CHAR_BIT] |= (uint8_t)(1 << second % CHAR_BIT);
	}
	*grams = state;
}

/* Of a long term, the grams are taken from all along it: its start may be common. */
static void add_probes(struct imap_sieve *sieve, struct slice term, imap_key_set key)
{
	const uint8_t *next = (const uint8_t *)term.data;
	size_t stride = term.len / (MAX_PROBES_OF_TERM + 1) + 1;
	struct imap_grams grams = {0};
	size_t seen = 0;
	uint64_t hash;

	for (const uint8_t *end = next + term.len; next < end;) {
		if (next_gram(&grams, &next, end, &hash) && seen++ % stride == 0) {
			*ARRAY_PUSH(&sieve->probes) = (struct imap_probe){hash, key};
			sieve->bands |= (uint32_t)1 << band_of(hash);
		}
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
			add_probes(sieve_r, buf_slice(&key->term), imap_key_set_of(i));
	}
}

void imap_sieve_free(struct imap_sieve *sieve)
{
	ARRAY_FREE(&sieve->probes);
}

static bool has_bit(const char *band, size_t bit)
{
	return (band[bit / CHAR_BIT] & 1 << bit % CHAR_BIT) != 0;
}

imap_key_set imap_sieve_pass(const struct imap_sieve *sieve,
			     const char *const bands[IMAP_FILTER_BANDS], size_t band_size)
{
	imap_key_set possible = sieve->keys;

	for (size_t i = 0; i < sieve->probes.count && possible != 0; i++) {
		struct imap_probe probe = sieve->probes.items[i];
		const char *band = bands[band_of(probe.hash)];

		if (!has_bit(band, bit_of(probe.hash, 1, band_size)) ||
		    !has_bit(band, bit_of(probe.hash, 2, band_size)))
			possible &= ~probe.key;
	}
	return possible;
}
