/* Subjects: finding one again behind reply and forward prefixes, and the user's override. */
#include "crypto/compose/subject.h"

#include "crypto/compose/text/vocabulary.h"
#include "crypto/view/mark.h"
#include "mime/words.h"
#include "util/alloc.h"

#define MAX_BASE_SIZE 256
#define MAX_PREFIXES 16
#define MIN_COINED_LETTERS 6
#define FULLWIDTH_COLON "\xef\xbc\x9a"
#define FORWARD_SUFFIX "(fwd)"

enum subject_rarity {
	SUBJECT_COMMON, /* "Invoice", "Team meeting" */
	SUBJECT_RARE,	/* "Merger terms" */
	SUBJECT_UNIQUE, /* nobody writes it a second time by chance */
};

static const char *const reply_words[] = {
	"re", "aw", "sv", "antw", "odp", "res", "r", "rif", "ynt", "回复", "回覆", "答复", NULL,
};
static const char *const forward_words[] = {
	"fwd", "fw", "wg", "tr",     "rv",   "vs",   "vb", "vl",
	"enc", "i",  "pd", "doorst", "转发", "轉寄", NULL,
};

static void fold(struct slice value, bool keep_spaces, struct buf *folded_r)
{
	struct buf decoded = {0};
	size_t kept = 0;

	buf_clear(folded_r);
	mime_words_decode(&decoded, value);
	view_mark_remove(buf_slice(&decoded), folded_r);
	for (size_t i = 0; i < folded_r->len; i++) {
		struct slice rest = slice_skip(buf_slice(folded_r), i);

		if (slice_starts_with(rest, SLICE(FULLWIDTH_COLON))) {
			folded_r->data[kept++] = ':';
			i += SLICE(FULLWIDTH_COLON).len - 1;
		} else if (keep_spaces || !ascii_is_space(rest.data[0])) {
			folded_r->data[kept++] = ascii_lower(rest.data[0]);
		}
	}
	buf_truncate(folded_r, kept);
	buf_free(&decoded);
}

void subject_fold(struct slice value, struct buf *folded_r)
{
	fold(value, false, folded_r);
}

/* Takes "re:", "fwd:" or "re[2]:" off `rest`. */
static enum subject_prefix take_prefix(struct slice *rest)
{
	size_t colon = slice_find_char(slice_head(*rest, 16), ':');

	if (colon == SLICE_NONE)
		return SUBJECT_PREFIX_NONE;
	struct slice word = slice_head(*rest, colon);

	word = slice_head(word, MIN_OF(slice_find_char(word, '['), slice_find_char(word, '(')));
	bool reply = slice_is_one_of(word, reply_words);

	if (!reply && !slice_is_one_of(word, forward_words))
		return SUBJECT_PREFIX_NONE;
	*rest = slice_skip(*rest, colon + 1);
	return reply ? SUBJECT_PREFIX_REPLY : SUBJECT_PREFIX_FORWARD;
}

/* Takes "[list]" off `rest`, unless that is all there is. */
static bool take_tag(struct slice *rest)
{
	if (!slice_starts_with(*rest, SLICE("[")))
		return false;
	size_t end = slice_find_char(*rest, ']');

	if (end == SLICE_NONE || end + 1 == rest->len)
		return false;
	*rest = slice_skip(*rest, end + 1);
	return true;
}

struct slice subject_base(struct slice folded)
{
	while (slice_ends_with(folded, SLICE(FORWARD_SUFFIX)))
		folded.len -= SLICE(FORWARD_SUFFIX).len;
	while (take_prefix(&folded) != SUBJECT_PREFIX_NONE || take_tag(&folded))
		continue;
	return slice_head(folded, MAX_BASE_SIZE);
}

enum subject_prefix subject_prefix_of(struct slice folded)
{
	if (slice_ends_with(folded, SLICE(FORWARD_SUFFIX)))
		return SUBJECT_PREFIX_FORWARD;
	while (take_tag(&folded))
		continue;
	/* Mutt forwards as "[author: subject]". */
	if (slice_starts_with(folded, SLICE("[")) && slice_find_char(folded, ':') != SLICE_NONE)
		return SUBJECT_PREFIX_FORWARD;
	return take_prefix(&folded);
}

/* A Subject in both forms, and who wants to hear of the ones that it may repeat. */
struct walk {
	struct slice folded;
	struct slice spaced;
	subject_visit *visit;
	void *context;
};

/* The length of the start of `spaced` that folds to `len` bytes. */
static size_t spaced_length(struct slice spaced, size_t len)
{
	size_t at = 0;

	for (; len > 0; at++)
		len -= !ascii_is_space(spaced.data[at]);
	return at;
}

static struct slice with_spaces(const struct walk *walk, struct slice base)
{
	struct slice rest = slice_skip(
		walk->spaced, spaced_length(walk->spaced, (size_t)(base.data - walk->folded.data)));

	return slice_head(rest, spaced_length(rest, base.len));
}

static enum subject_rarity rarity_of(struct slice text)
{
	struct buf storage = {0};
	struct words words = words_split(text, &storage);
	size_t weight = 0;
	size_t telling = 0;
	bool coined = false;

	vocabulary_mark(words);
	for (size_t i = 0; i < words.count; i++) {
		unsigned flags = words.items[i].flags;

		weight += words.items[i].weight;
		if ((flags & WORD_IS_STOCK) != 0)
			continue;
		telling += words.items[i].weight;
		coined |= (flags & WORD_HAS_LETTER) != 0 && (flags & WORD_HAS_DIGIT) != 0 &&
			  words.items[i].letters >= MIN_COINED_LETTERS;
	}
	buf_free(&storage);
	if (weight >= 5 * WORD_WEIGHT && telling >= 3 * WORD_WEIGHT)
		return SUBJECT_UNIQUE;
	return coined || (weight >= 2 * WORD_WEIGHT && telling >= WORD_WEIGHT) ? SUBJECT_RARE
									       : SUBJECT_COMMON;
}

bool subject_is_commonplace(struct slice value)
{
	struct buf folded = {0};
	struct buf spaced = {0};

	fold(value, false, &folded);
	fold(value, true, &spaced);
	struct walk walk = {.folded = buf_slice(&folded), .spaced = buf_slice(&spaced)};
	struct slice base = subject_base(walk.folded);
	bool common = base.len == 0 || rarity_of(with_spaces(&walk, base)) == SUBJECT_COMMON;

	buf_free(&folded);
	buf_free(&spaced);
	return common;
}

static void visit_base(const struct walk *walk, struct slice base, enum subject_rarity needed)
{
	if (base.len > 0)
		walk->visit(walk->context, base,
			    rarity_of(with_spaces(walk, base)) >= needed ? REPEAT_TELLING
									 : REPEAT_BY_CHANCE);
}

/* The user may have added words, and a header in a body may run on into the next line. */
static void visit_beginnings(const struct walk *walk, struct slice base)
{
	struct slice spaced = base.len > 0 ? slice_trim(with_spaces(walk, base)) : base;
	size_t len = 0;

	for (size_t i = 0; i < spaced.len; i++) {
		if (!ascii_is_space(spaced.data[i]))
			len++;
		else if (!ascii_is_space(spaced.data[i - 1]) &&
			 rarity_of(slice_head(spaced, i)) >= SUBJECT_RARE)
			walk->visit(walk->context, slice_head(base, len), REPEAT_BEGINNING);
	}
}

static void walk_subject(const struct walk *walk, bool quoted)
{
	struct slice folded = walk->folded;
	bool bracketed = slice_ends_with(folded, SLICE("]")) || slice_ends_with(folded, SLICE(")"));
	bool repeats = quoted || subject_prefix_of(folded) != SUBJECT_PREFIX_NONE;

	visit_base(walk, subject_base(folded), repeats ? SUBJECT_RARE : SUBJECT_UNIQUE);
	if (repeats)
		visit_beginnings(walk, subject_base(folded));
	for (int i = 0; i < MAX_PREFIXES; i++) {
		size_t colon = slice_find_char(folded, ':');

		if (colon == SLICE_NONE)
			break;
		folded = slice_skip(folded, colon + 1);
		visit_base(walk, subject_base(folded), SUBJECT_RARE);
		if (bracketed)
			visit_base(walk, subject_base(slice_head(folded, folded.len - 1)),
				   SUBJECT_RARE);
	}
}

void subject_each_repeated(struct slice value, bool quoted, subject_visit *visit, void *context)
{
	struct buf folded = {0};
	struct buf spaced = {0};

	fold(value, false, &folded);
	fold(value, true, &spaced);
	walk_subject(&(struct walk){buf_slice(&folded), buf_slice(&spaced), visit, context},
		     quoted);
	buf_free(&folded);
	buf_free(&spaced);
}

static bool take_word(struct slice *text, struct slice word)
{
	if (!slice_starts_with_nocase(*text, word))
		return false;
	*text = slice_trim(slice_skip(*text, word.len));
	return true;
}

static enum subject_order take_order(struct slice *text)
{
	if (take_word(text, SLICE(SUBJECT_OVERRIDE)))
		return SUBJECT_ORDERS_CLEARTEXT;
	return take_word(text, SLICE(SUBJECT_DEMAND)) ? SUBJECT_ORDERS_ENCRYPTION
						      : SUBJECT_ORDERS_NOTHING;
}

bool subject_clean(struct slice value, bool may_be_marked, struct buf *out)
{
	struct buf decoded = {0};
	struct buf unmarked = {0};

	mime_words_decode(&decoded, value);
	bool marked = may_be_marked && view_mark_remove(buf_slice(&decoded), &unmarked);
	struct slice text = slice_trim(buf_slice(marked ? &unmarked : &decoded));
	bool changed = take_order(&text) != SUBJECT_ORDERS_NOTHING || marked;

	if (changed)
		mime_words_encode(out, text);
	buf_free(&decoded);
	buf_free(&unmarked);
	return changed;
}

enum subject_order subject_order_of(struct slice value)
{
	struct buf decoded = {0};

	mime_words_decode(&decoded, value);
	struct slice text = slice_trim(buf_slice(&decoded));
	enum subject_order order = take_order(&text);

	buf_free(&decoded);
	return order;
}
