/* Splitting text into words. Prints on disk depend on every choice here. */
#include "crypto/compose/text/words.h"

#include "util/alloc.h"

#include <endian.h>
#include <unicase.h>
#include <unictype.h>
#include <uninorm.h>
#include <unistr.h>

/* FNV-1a. The hashes are sealed before they are stored, so it has only to scatter. */
#define HASH_START 0xcbf29ce484222325
#define HASH_PRIME 0x100000001b3
/* With its space. */
#define USUAL_WORD_SIZE 6

struct splitter {
	struct buf *storage;
	struct word word; /* is open while it has letters */
	bool after_plus;
	bool stopped;	 /* a full stop has come, which ends the sentence unless the word goes on */
	uint16_t joined; /* the flags that the word earns if it goes on */
};

struct words words_in(const struct buf *storage)
{
	return (struct words){(struct word *)(void *)storage->data,
			      storage->len / sizeof(struct word)};
}

void words_add(struct buf *storage, struct words words)
{
	buf_add(storage, slice_make(words.items, words.count * sizeof(*words.items)));
}

size_t words_weight(struct words words)
{
	size_t weight = 0;

	for (size_t i = 0; i < words.count; i++)
		weight += words.items[i].weight;
	return weight;
}

static void end_word(struct splitter *splitter)
{
	if (splitter->word.letters > 0) {
		buf_add(splitter->storage, slice_make(&splitter->word, sizeof(splitter->word)));
		splitter->word = (struct word){0};
	}
	struct words all = words_in(splitter->storage);

	if (splitter->stopped && all.count > 0)
		all.items[all.count - 1].flags |= WORD_ENDS_SENTENCE;
	splitter->stopped = false;
	splitter->joined = 0;
}

static void add_letter(struct splitter *splitter, ucs4_t folded, bool digit, bool upper)
{
	struct word *word = &splitter->word;

	if (word->letters == 0) {
		if (splitter->stopped)
			end_word(splitter);
		word->hash = HASH_START;
		word->weight = WORD_WEIGHT;
		if (!digit && !upper)
			word->flags |= WORD_IS_LOWER;
		if (digit && splitter->after_plus)
			word->flags |= WORD_IS_CONTACT;
	}
	word->hash = (word->hash ^ folded) * HASH_PRIME;
	word->flags |= splitter->joined | (digit ? WORD_HAS_DIGIT : WORD_HAS_LETTER);
	word->letters += word->letters < UINT8_MAX;
	splitter->stopped = false;
}

/* An address, a number or a contraction is one word, whatever punctuation it holds. */
static void add_punctuation(struct splitter *splitter, char c)
{
	bool in_word = splitter->word.letters > 0;
	bool in_address = (splitter->word.flags & WORD_IS_CONTACT) != 0;

	splitter->stopped |= c == '.' || c == '!' || c == '?';
	if (in_word && (c == '@' || (c == '/' && (splitter->word.flags & WORD_HAS_LETTER) != 0)))
		splitter->joined = WORD_IS_CONTACT;
	if (!in_word || c <= ' ' ||
	    (strchr("'./@:_=&?%#+~", c) == NULL && !(c == '-' && in_address)))
		end_word(splitter);
	if (c == '\n')
		splitter->word.flags |= WORD_STARTS_LINE;
}

static void add_ascii(struct splitter *splitter, char c)
{
	char lower = ascii_lower(c);

	if ((lower >= 'a' && lower <= 'z') || ascii_is_digit(c))
		add_letter(splitter, (ucs4_t)lower, ascii_is_digit(c), lower != c);
	else
		add_punctuation(splitter, c);
	splitter->after_plus = c == '+';
}

static bool is_ideograph(ucs4_t c)
{
	return (c >= 0x3400 && c <= 0x9fff) || (c >= 0x20000 && c <= 0x3ffff);
}

static bool is_hiragana(ucs4_t c)
{
	return c >= 0x3041 && c <= 0x309f;
}

/* The weight of a letter in a script that is written without spaces; else 0. */
static uint8_t unspaced_weight(ucs4_t c)
{
	if (is_ideograph(c) || is_hiragana(c))
		return WORD_WEIGHT / 2;
	/* Katakana; Thai, Lao, Tibetan and Myanmar; Khmer. */
	if ((c >= 0x30a0 && c <= 0x30ff) || (c >= 0xe00 && c <= 0x109f) ||
	    (c >= 0x1780 && c <= 0x17ff))
		return WORD_WEIGHT / 4;
	return 0;
}

static void add_unspaced(struct splitter *splitter, ucs4_t c)
{
	end_word(splitter);
	add_letter(splitter, c, false, is_ideograph(c));
	splitter->word.weight = unspaced_weight(c);
	/* Japanese writes its grammar and its courtesies in hiragana. */
	if (is_hiragana(c))
		splitter->word.flags |= WORD_IS_STOCK;
	end_word(splitter);
}

static void add_decomposed(struct splitter *splitter, ucs4_t c)
{
	if (c < 0x80) {
		add_ascii(splitter, (char)c);
	} else if (c == 0x2019 || c == 0x2bc) {
		add_ascii(splitter, '\'');
	} else if (c == 0x3002 || c == 0x964 || c == 0x61f) {
		/* The ideographic full stop, the danda and the Arabic question mark. */
		add_ascii(splitter, '!');
	} else if (uc_is_general_category_withtable(c, UC_CATEGORY_MASK_L | UC_CATEGORY_MASK_N)) {
		if (unspaced_weight(c) > 0)
			add_unspaced(splitter, c);
		else
			add_letter(splitter, uc_tolower(uc_toupper(c)), false, uc_is_upper(c));
	} else if (!uc_is_general_category_withtable(c, UC_CATEGORY_MASK_M | UC_CATEGORY_MASK_Cf)) {
		add_ascii(splitter, ' ');
	}
}

/* Accents, widths and ligatures are taken apart, since clients and charsets change them. */
static void add_character(struct splitter *splitter, ucs4_t c)
{
	uint32_t room[UC_DECOMPOSITION_MAX_LENGTH];
	size_t count = COUNT_OF(room);

	if (is_ideograph(c)) {
		add_unspaced(splitter, c);
		return;
	}
	uint32_t *parts = u32_normalize(UNINORM_NFKD, &c, 1, room, &count);

	for (size_t i = 0; parts != NULL && i < count; i++)
		add_decomposed(splitter, parts[i]);
	if (parts != room)
		free(parts);
}

/* How many of these bytes, from the lowest on, are from 'a' to 'z'. */
static size_t count_small_letters(uint64_t bytes)
{
	uint64_t others = ~small_letter_bits(bytes) & EACH_BYTE(0x80);

	return others != 0 ? (size_t)__builtin_ctzll(others) / 8 : sizeof(bytes);
}

/*
 * The hash of the small letters that `text` starts with, which has 8 bytes at least. A branch on
 * where a word ends would be mispredicted, so every length up to that is hashed.
 */
static uint64_t hash_small_letters(struct slice text, size_t *len_r)
{
	uint64_t hashes[1 + sizeof(uint64_t)];
	uint64_t hash = hashes[0] = HASH_START;
	uint64_t bytes;
	size_t len;

	memcpy(&bytes, text.data, sizeof(bytes));
	len = count_small_letters(le64toh(bytes));
#pragma GCC unroll 8
	for (size_t i = 0; i < sizeof(bytes); i++)
		hash = hashes[i + 1] = (hash ^ (uint8_t)text.data[i]) * HASH_PRIME;
	hash = hashes[len];
	while (len >= sizeof(bytes) && len < text.len && text.data[len] >= 'a' &&
	       text.data[len] <= 'z')
		hash = (hash ^ (uint8_t)text.data[len++]) * HASH_PRIME;
	*len_r = len;
	return hash;
}

/*
 * Most words of most mail are small letters and a space, so these have a loop of their own. It does
 * as add_ascii() would, between words. Returns how many bytes it has taken.
 */
static size_t add_plain_words(struct splitter *splitter, struct slice text)
{
	struct word next = splitter->word;
	size_t at = 0;

	while (text.len - at > sizeof(uint64_t)) {
		size_t len;
		uint64_t hash = hash_small_letters(slice_make(text.data + at, text.len - at), &len);

		if (len == 0 || at + len == text.len || (uint8_t)text.data[at + len] > ' ')
			break;
		*(struct word *)(void *)buf_reserve(splitter->storage, sizeof(next)) =
			(struct word){
				.hash = hash,
				.flags = next.flags | WORD_IS_LOWER | WORD_HAS_LETTER,
				.weight = WORD_WEIGHT,
				.letters = (uint8_t)MIN_OF(len, UINT8_MAX),
				.bytes = next.bytes + (uint32_t)len + 1,
			};
		buf_commit(splitter->storage, sizeof(next));
		next = (struct word){.flags = text.data[at + len] == '\n' ? WORD_STARTS_LINE : 0};
		at += len + 1;
	}
	splitter->word = next;
	splitter->after_plus &= at == 0;
	return at;
}

struct words words_split(struct slice text, struct buf *storage)
{
	struct splitter splitter = {.storage = storage, .word.flags = WORD_STARTS_LINE};

	buf_clear(storage);
	buf_reserve(storage, text.len / USUAL_WORD_SIZE * sizeof(struct word));
	for (size_t at = 0; at < text.len;) {
		ucs4_t c = (unsigned char)text.data[at];
		int len = c < 0x80 ? 1
				   : u8_mbtouc(&c, (const uint8_t *)text.data + at, text.len - at);

		splitter.word.bytes += (uint32_t)len;
		at += (size_t)len;
		if (c < 0x80)
			add_ascii(&splitter, (char)c);
		else
			add_character(&splitter, c);
		if (splitter.word.letters == 0 && !splitter.stopped)
			at += add_plain_words(&splitter, slice_skip(text, at));
	}
	end_word(&splitter);
	return words_in(storage);
}
