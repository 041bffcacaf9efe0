/* Choosing the runs of words that stand for a text. */
#include "crypto/compose/text/prints.h"

#include "crypto/compose/text/passages.h"
#include "crypto/compose/text/vocabulary.h"

/* A run has eight words, two of them telling. A shorter sentence counts whole if it has three. */
#define RUN_WORDS 8
#define RUN_WEIGHT (RUN_WORDS * WORD_WEIGHT)
#define RUN_TELLING (2 * WORD_WEIGHT)
#define SHORT_WEIGHT (5 * WORD_WEIGHT)
#define SHORT_TELLING (3 * WORD_WEIGHT)
/* A sentence with more runs than this gets a print for each so many. */
#define RUNS_PER_PRINT (20 * WORD_WEIGHT)
#define MAX_PENDING_WORDS 4096
#define BRIEF_WORDS 3
#define MIN_BRIEF_LETTERS 4
#define MAX_BRIEF_SEARCH (16 * KIB)
#define PIECE_SIZE (256 * KIB)

struct run {
	uint64_t hash;
	unsigned weight;
	unsigned telling;
};

struct chooser {
	struct prints *prints;
	enum print_kind kind;
	/* Sentences that are too short for a print, and may make one together. */
	struct buf pending;
	struct prints_choice choice;
	unsigned few_words_letters;
};

static bool is_telling(const struct word *word)
{
	return (word->flags & WORD_IS_STOCK) == 0;
}

static unsigned telling_of(const struct word *word)
{
	return word->weight * is_telling(word);
}

static void extend(struct run *run, const struct word *word)
{
	run->hash = words_extend(run->hash, word->hash);
	run->weight += word->weight;
	run->telling += telling_of(word);
}

static struct run run_at(struct words words, size_t start)
{
	struct run run = {0};

	for (size_t i = start; i < words.count && run.weight < RUN_WEIGHT; i++)
		extend(&run, &words.items[i]);
	return run;
}

static bool is_fit(struct run run)
{
	return run.weight >= RUN_WEIGHT
		       ? run.telling >= RUN_TELLING
		       : run.weight >= SHORT_WEIGHT && run.telling >= SHORT_TELLING;
}

static void add(struct prints *prints, uint64_t hash, enum print_kind kind, size_t bytes)
{
	size_t place = prints->all.count;

	*ARRAY_PUSH(&prints->all) = (struct print){words_extend(hash, 0) >> (64 - 8 * PRINT_SIZE),
						   (uint32_t)bytes, (uint32_t)place, kind};
}

void prints_add_whole(struct prints *prints, uint64_t hash)
{
	add(prints, hash, PRINT_WHOLE, 0);
}

static size_t bytes_of(struct words words)
{
	size_t bytes = 0;

	for (size_t i = 0; i < words.count; i++)
		bytes += words.items[i].bytes;
	return bytes;
}

/* No word weighs more than WORD_WEIGHT, so a run has RUN_WORDS at least, and mostly no more. */
static uint64_t hash_of_run(struct words words)
{
	uint64_t hash = 0;

#pragma GCC unroll 8
	for (size_t i = 0; i < RUN_WORDS; i++)
		hash = words_extend(hash, words.items[i].hash);
	for (size_t i = RUN_WORDS; i < words.count; i++)
		hash = words_extend(hash, words.items[i].hash);
	return hash;
}

/* The run with most telling words is the least likely to be written again by chance. */
static void keep_better(struct run *best, struct run run, struct words words)
{
	if (run.weight < RUN_WEIGHT || !is_fit(run) || run.telling < best->telling)
		return;
	run.hash = hash_of_run(words);
	if (run.telling == best->telling)
		run.hash = MIN_OF(run.hash, best->hash);
	*best = run;
}

/* Returns whether it found any run. */
static bool choose_runs(struct chooser *chooser, struct words words)
{
	struct run best = {0};
	struct run run = {0}; /* from word `i` to `end`, without its hash */
	size_t end = 0;
	size_t covered = 0;
	unsigned passed = 0;

	for (size_t i = 0; i < words.count; i++) {
		for (; end < words.count && run.weight < RUN_WEIGHT; end++) {
			run.weight += words.items[end].weight;
			run.telling += telling_of(&words.items[end]);
		}
		keep_better(&best, run, words_between(words, i, end));
		run.weight -= words.items[i].weight;
		run.telling -= telling_of(&words.items[i]);
		passed += words.items[i].weight;
		if (best.weight > 0 && (passed >= RUNS_PER_PRINT || i + 1 == words.count)) {
			add(chooser->prints, best.hash, chooser->kind,
			    bytes_of(words_between(words, covered, i + 1)));
			best = (struct run){0};
			covered = i + 1;
			passed = 0;
		}
	}
	return covered > 0;
}

static void flush_pending(struct chooser *chooser)
{
	choose_runs(chooser, words_in(&chooser->pending));
	buf_clear(&chooser->pending);
}

/* Returns whether the sentence has a print of its own. */
static bool choose_for_sentence(struct chooser *chooser, struct words sentence)
{
	struct run first = run_at(sentence, 0);

	if (first.weight < RUN_WEIGHT && !is_fit(first)) {
		words_add(&chooser->pending, sentence);
		if (words_in(&chooser->pending).count > MAX_PENDING_WORDS)
			flush_pending(chooser);
		return false;
	}
	flush_pending(chooser);
	if (first.weight >= RUN_WEIGHT)
		return choose_runs(chooser, sentence);
	add(chooser->prints, first.hash, chooser->kind, bytes_of(sentence));
	return true;
}

static bool may_end_brief(const struct word *word)
{
	return is_telling(word) &&
	       (word->letters >= MIN_BRIEF_LETTERS || word->weight < WORD_WEIGHT);
}

/* Scripts without spaces have no capitals either, but a name has no full stop after it. */
static enum brief_rank rank_of(struct words few, bool in_sentence)
{
	const struct word *last = &few.items[few.count - 1];

	if ((last->flags & WORD_HAS_DIGIT) != 0)
		return BRIEF_FIGURE;
	if (last->weight < WORD_WEIGHT)
		return in_sentence ? BRIEF_PROSE : BRIEF_NAME;
	for (size_t i = 0; i < few.count; i++) {
		if ((few.items[i].flags & WORD_IS_LOWER) != 0)
			return BRIEF_PROSE;
	}
	return BRIEF_NAME;
}

/* `words` is a passage up to the end of the sentence that begins at `start`. */
static void note_few_words(struct chooser *chooser, struct words words, size_t start)
{
	struct prints_choice *choice = &chooser->choice;
	bool in_sentence = (words.items[words.count - 1].flags & WORD_ENDS_SENTENCE) != 0;

	for (size_t end = start + 1; end <= words.count; end++) {
		struct words few = words_between(words, end - MIN_OF(end, BRIEF_WORDS), end);
		const struct word *last = &words.items[end - 1];
		enum brief_rank rank = rank_of(few, in_sentence);

		if (!may_end_brief(last) || rank < choice->rank ||
		    (rank == choice->rank && last->letters < chooser->few_words_letters))
			continue;
		chooser->few_words_letters = last->letters;
		choice->rank = rank;
		choice->few_words = 0;
		for (size_t i = few.count; i-- > 0;)
			choice->few_words = words_extend(choice->few_words, few.items[i].hash);
	}
}

static void choose_for_passage(void *context, const struct passage *passage)
{
	struct chooser *chooser = context;
	struct words words = passage->words;
	size_t start = 0;

	if (!passage->adjoins)
		flush_pending(chooser);
	chooser->kind = passage->quoted ? PRINT_QUOTED : PRINT_WRITTEN;
	for (size_t i = 0; i < words.count; i++) {
		if ((words.items[i].flags & WORD_ENDS_SENTENCE) == 0 && i + 1 < words.count)
			continue;
		if (!choose_for_sentence(chooser, words_between(words, start, i + 1)) &&
		    !passage->quoted)
			note_few_words(chooser, words_between(words, 0, i + 1), start);
		start = i + 1;
	}
}

struct prints_choice prints_add_chosen(struct prints *prints, struct slice text)
{
	struct chooser chooser = {.prints = prints};
	size_t before = prints->all.count;

	passages_each(text, choose_for_passage, &chooser);
	flush_pending(&chooser);
	buf_free(&chooser.pending);
	for (size_t i = before; i < prints->all.count; i++)
		chooser.choice.written += prints->all.items[i].kind == PRINT_WRITTEN;
	chooser.choice.quoted = prints->all.count - before - chooser.choice.written;
	return chooser.choice;
}

void prints_add_every(struct prints *prints, struct slice text, size_t most)
{
	struct buf storage = {0};

	for (; text.len > 0 && prints->all.count < most; text = slice_skip(text, PIECE_SIZE)) {
		struct words words = words_split(slice_head(text, PIECE_SIZE), &storage);

		vocabulary_mark(words);
		for (size_t start = 0; start < words.count && prints->all.count < most; start++) {
			struct run run = {0};

			for (size_t i = start; i < words.count && run.weight < RUN_WEIGHT; i++) {
				extend(&run, &words.items[i]);
				if (is_fit(run))
					add(prints, run.hash, PRINT_WRITTEN, 0);
			}
		}
	}
	buf_free(&storage);
}

void prints_add_brief(struct prints *prints, uint64_t setting, uint64_t few_words)
{
	prints_add_whole(prints, words_extend(few_words, setting));
}

void prints_add_every_brief(struct prints *prints, uint64_t setting, struct slice text)
{
	struct buf storage = {0};
	struct words words = words_split(slice_head(text, MAX_BRIEF_SEARCH), &storage);

	vocabulary_mark(words);
	for (size_t i = 0; i < words.count; i++) {
		uint64_t few_words = 0;

		for (size_t back = 0;
		     may_end_brief(&words.items[i]) && back < BRIEF_WORDS && back <= i; back++) {
			few_words = words_extend(few_words, words.items[i - back].hash);
			prints_add_brief(prints, setting, few_words);
		}
	}
	buf_free(&storage);
}

static int compare_values(const void *left, const void *right)
{
	const struct print *a = left, *b = right;

	if (a->value != b->value)
		return a->value > b->value ? 1 : -1;
	return a->kind != b->kind ? a->kind - b->kind
				  : (a->place > b->place) - (a->place < b->place);
}

void prints_sort(struct prints *prints)
{
	struct print *items = prints->all.items;
	size_t kept = 0;

	if (prints->all.count == 0)
		return;
	qsort(items, prints->all.count, sizeof(*items), compare_values);
	for (size_t i = 0; i < prints->all.count; i++) {
		if (kept == 0 || items[kept - 1].value != items[i].value)
			items[kept++] = items[i];
	}
	prints->all.count = kept;
}

/* For each place, and one more: the bytes of text that the prints before it stand for. */
static size_t *find_offsets(const struct prints *prints, size_t places)
{
	size_t *offsets = xcalloc(places + 1, sizeof(*offsets));

	for (size_t i = 0; i < prints->all.count; i++)
		offsets[prints->all.items[i].place + 1] = prints->all.items[i].bytes;
	for (size_t i = 0; i < places; i++)
		offsets[i + 1] += offsets[i];
	return offsets;
}

/* A print is kept wherever the text crosses a multiple of the spacing, so no gap is wider. */
void prints_thin(struct prints *prints, size_t spacing, size_t fewest)
{
	struct print *items = prints->all.items;
	size_t places = prints->all.count;
	size_t kept = 0;

	prints_sort(prints);
	if (prints->all.count <= fewest)
		return;
	size_t *offsets = find_offsets(prints, places);

	spacing = MAX_OF(MIN_OF(spacing, offsets[places] / MAX_OF(fewest, 1)), 1);
	for (size_t i = 0; i < prints->all.count; i++) {
		size_t before = offsets[items[i].place];

		if (items[i].kind == PRINT_WHOLE || before == 0 ||
		    (before + items[i].bytes) / spacing > before / spacing)
			items[kept++] = items[i];
	}
	prints->all.count = kept;
	free(offsets);
}

void prints_free(struct prints *prints)
{
	if (prints->all.items != NULL)
		wipe(prints->all.items, prints->all.capacity * sizeof(*prints->all.items));
	ARRAY_FREE(&prints->all);
}
