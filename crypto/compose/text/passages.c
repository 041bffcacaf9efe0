/* Cutting a text into paragraphs, and telling which of them someone wrote for this message. */
#include "crypto/compose/text/passages.h"

#include "crypto/compose/text/vocabulary.h"
#include "util/alloc.h"

#define FULLWIDTH_COLON "\xef\xbc\x9a"
#define MAX_PARAGRAPH_SIZE (64 * KIB)
#define MAX_LABEL_SIZE 24
#define MAX_RULE_TITLE 32
#define MIN_HEADER_LINES 3
#define MAX_ATTRIBUTION_WORDS 24
#define MAX_SIGNATURE_LINES 10
#define MAX_SIGNATURE_WORDS 80
#define MAX_NAME_WORDS 4
#define MAX_NOTICE_WORDS 300

enum line_kind {
	LINE_TEXT,
	LINE_BLANK,
	LINE_RULE,	/* "-----Original Message-----" */
	LINE_SEPARATOR, /* "-- ", RFC 3676 4.3 */
};

struct line {
	enum line_kind kind;
	size_t depth; /* of quoting */
};

/* What came before a paragraph. */
enum lead {
	LEAD_NOTHING,
	LEAD_TEXT,
	LEAD_RULE,
	LEAD_SEPARATOR,
	LEAD_CLOSING, /* "Kind regards," */
	LEAD_TRAILER, /* a signature or a notice */
};

struct reader {
	void (*visit)(void *context, const struct passage *passage);
	void *context;
	struct buf storage;
	enum lead lead;
	size_t depth;
	bool after_header; /* Outlook marks a quotation by nothing else */
	bool adjoins;
};

static struct slice without_quote_marks(struct slice line, size_t *depth_r)
{
	*depth_r = 0;
	while (line.len > 0 && (line.data[0] == '>' || ascii_is_blank(line.data[0]))) {
		*depth_r += line.data[0] == '>';
		line = slice_skip(line, 1);
	}
	return slice_chomp(line);
}

static bool is_rule(struct slice text)
{
	size_t strokes = 0;

	if (text.len < 2 || text.data[0] != text.data[1] || text.data[0] == '\0' ||
	    strchr("-_=*~", text.data[0]) == NULL)
		return false;
	for (size_t i = 0; i < text.len; i++)
		strokes += text.data[i] == text.data[0];
	return strokes == text.len || (strokes > 5 && text.len - strokes <= MAX_RULE_TITLE);
}

static struct line classify(struct slice raw)
{
	struct line line = {LINE_TEXT, 0};
	struct slice text = without_quote_marks(raw, &line.depth);

	if (slice_is(text, "-- "))
		line.kind = LINE_SEPARATOR;
	else if (slice_trim(text).len == 0)
		line.kind = LINE_BLANK;
	else if (is_rule(slice_trim(text)))
		line.kind = LINE_RULE;
	return line;
}

bool passages_split_label(struct slice line, struct slice *label_r, struct slice *value_r)
{
	size_t depth;
	struct slice text = without_quote_marks(line, &depth);
	struct slice head = slice_head(text, MAX_LABEL_SIZE);
	size_t narrow = slice_find_char(head, ':');
	size_t colon = MIN_OF(narrow, slice_find(head, SLICE(FULLWIDTH_COLON)));

	if (colon == SLICE_NONE || colon == 0)
		return false;
	*label_r = slice_trim(slice_head(text, colon));
	*value_r = slice_trim(
		slice_skip(text, colon + (colon == narrow ? 1 : SLICE(FULLWIDTH_COLON).len)));
	return !slice_starts_with(*value_r, SLICE("//"));
}

/*
 * Takes the header of a quoted or forwarded message off the front of a paragraph. A journey or a
 * payment has a "From" too, but no Subject and no mail address.
 */
static bool take_header(struct slice *paragraph)
{
	struct slice rest = *paragraph;
	struct slice after = rest;
	struct slice line, label, value;
	size_t fields = 0;
	size_t unlabelled = 0;
	bool has_from = false;
	bool is_mail = false;

	while (unlabelled < 2 && slice_next_line(&rest, &line)) {
		if (!passages_split_label(line, &label, &value)) {
			unlabelled++;
			continue;
		}
		unsigned kind = vocabulary_of_label(label);

		has_from |= (kind & WORD_IS_FROM) != 0;
		is_mail |=
			(kind & WORD_IS_SUBJECT) != 0 ||
			((kind & WORD_IS_FROM) != 0 && slice_find_char(value, '@') != SLICE_NONE);
		fields++;
		unlabelled = 0;
		after = rest;
	}
	if (!has_from || !is_mail || fields < MIN_HEADER_LINES)
		return false;
	*paragraph = after;
	return true;
}

static size_t count_flagged(struct words words, unsigned flag)
{
	size_t count = 0;

	for (size_t i = 0; i < words.count; i++)
		count += (words.items[i].flags & flag) != 0;
	return count;
}

static struct words first_line(struct words words)
{
	size_t end = MIN_OF(words.count, 1);

	while (end < words.count && (words.items[end].flags & WORD_STARTS_LINE) == 0)
		end++;
	return words_between(words, 0, end);
}

static size_t length_in_words(struct words words)
{
	return words_weight(words) / WORD_WEIGHT;
}

static bool is_prose(struct words words)
{
	size_t lower = 0;

	for (size_t i = 0; i < words.count; i++) {
		const struct word *word = &words.items[i];

		if (word->weight < WORD_WEIGHT && (word->flags & WORD_ENDS_SENTENCE) != 0)
			return true;
		lower += (word->flags & (WORD_IS_LOWER | WORD_IS_CONTACT)) == WORD_IS_LOWER;
	}
	return lower >= 5 && lower * 5 >= words.count * 2;
}

static bool may_be_signature(struct words words)
{
	return count_flagged(words, WORD_IS_PERSONAL) == 0 &&
	       length_in_words(words) <= MAX_SIGNATURE_WORDS &&
	       count_flagged(words, WORD_STARTS_LINE) <= MAX_SIGNATURE_LINES;
}

/* A name, a post, an address and so on, line by line. */
static bool is_card(struct words words)
{
	return may_be_signature(words) && !is_prose(words);
}

static bool is_closing(struct words line)
{
	return line.count <= MAX_NAME_WORDS && count_flagged(line, WORD_IS_CLOSING) > 0 &&
	       count_flagged(line, WORD_IS_STOCK) + 1 >= line.count;
}

static bool is_signature(const struct reader *reader, struct words words)
{
	struct words name = first_line(words);

	if (reader->lead == LEAD_SEPARATOR)
		return may_be_signature(words);
	if (reader->lead == LEAD_NOTHING || !is_card(words))
		return false;
	bool named = length_in_words(name) <= MAX_NAME_WORDS &&
		     count_flagged(name, WORD_HAS_DIGIT | WORD_IS_CONTACT) == 0;

	if (count_flagged(words, WORD_IS_CONTACT) > 0)
		return named || reader->lead != LEAD_TEXT;
	return named && reader->lead == LEAD_CLOSING;
}

/* Where a closing and the card under it start; else the end. */
static size_t find_closing(struct words words)
{
	for (size_t at = words.count - MIN_OF(words.count, MAX_SIGNATURE_WORDS); at < words.count;
	     at++) {
		struct words rest = words_between(words, at, words.count);

		if ((rest.items[0].flags & WORD_STARTS_LINE) != 0 && is_closing(first_line(rest)) &&
		    is_card(rest))
			return at;
	}
	return words.count;
}

/*
 * Where a legal notice starts; else the end. Its phrases may turn up in any letter, so a paragraph
 * that no signature or rule sets off needs three of them, and as many as it has sentences.
 */
static size_t find_notice(const struct reader *reader, struct words words)
{
	bool set_off = reader->lead != LEAD_NOTHING && reader->lead != LEAD_TEXT;
	size_t phrases = count_flagged(words, WORD_ENDS_NOTICE_PHRASE);
	size_t start = 0;

	if (phrases < (reader->lead == LEAD_TRAILER ? 1U
		       : set_off		    ? 2
						    : 3) ||
	    count_flagged(words, WORD_IS_PERSONAL) > 0)
		return words.count;
	for (size_t i = 0; (words.items[i].flags & WORD_ENDS_NOTICE_PHRASE) == 0; i++) {
		if ((words.items[i].flags & WORD_ENDS_SENTENCE) != 0)
			start = i + 1;
	}
	struct words notice = words_between(words, start, words.count);

	if (length_in_words(notice) > MAX_NOTICE_WORDS ||
	    (!set_off && phrases < count_flagged(notice, WORD_ENDS_SENTENCE)))
		return words.count;
	return reader->lead == LEAD_TRAILER || reader->lead == LEAD_RULE ? 0 : start;
}

/* "On 2 March, Alice <alice@example.org> wrote:" */
static bool is_attribution(struct slice paragraph, struct words words)
{
	return slice_ends_with(slice_trim(paragraph), SLICE(":")) &&
	       length_in_words(words) <= MAX_ATTRIBUTION_WORDS &&
	       count_flagged(words, WORD_HAS_DIGIT) >= 2 &&
	       count_flagged(words, WORD_STARTS_LINE) <= 2;
}

/* The number of words, from the first on, that are the author's own. Sets the next lead. */
static size_t own_words(struct reader *reader, struct words words)
{
	size_t end = is_signature(reader, words) ? 0 : find_notice(reader, words);

	if (end < words.count) {
		reader->lead = LEAD_TRAILER;
		return end;
	}
	end = find_closing(words);
	if (end == words.count)
		reader->lead = LEAD_TEXT;
	else
		reader->lead =
			count_flagged(words_between(words, end, words.count), WORD_STARTS_LINE) > 2
				? LEAD_TRAILER
				: LEAD_CLOSING;
	return end;
}

static void read_paragraph(struct reader *reader, struct slice paragraph, bool precedes_quote)
{
	if (take_header(&paragraph)) {
		reader->after_header = true;
		reader->adjoins = false;
		reader->lead = LEAD_NOTHING;
	}
	struct words words = words_split(paragraph, &reader->storage);

	if (words.count == 0)
		return;
	vocabulary_mark(words);
	size_t own =
		precedes_quote && is_attribution(paragraph, words) ? 0 : own_words(reader, words);
	struct passage passage = {words_between(words, 0, own),
				  reader->depth > 0 || reader->after_header, reader->adjoins};

	if (own > 0)
		reader->visit(reader->context, &passage);
	reader->adjoins = own == words.count;
}

/* Takes lines of text at one depth off `rest`, which starts with such a line. */
static struct slice take_paragraph(struct slice *rest, size_t depth)
{
	struct slice start = *rest;
	struct slice ahead = *rest;
	struct slice raw;

	while (start.len - rest->len < MAX_PARAGRAPH_SIZE && slice_next_line(&ahead, &raw)) {
		struct line line = classify(raw);

		if (line.kind != LINE_TEXT || line.depth != depth)
			break;
		*rest = ahead;
	}
	return slice_head(start, start.len - rest->len);
}

static bool quote_follows(struct slice rest, size_t depth)
{
	struct slice raw;

	while (slice_next_line(&rest, &raw)) {
		struct line line = classify(raw);

		if (line.kind != LINE_BLANK)
			return line.depth > depth;
	}
	return false;
}

void passages_each(struct slice text, void (*visit)(void *context, const struct passage *passage),
		   void *context)
{
	struct reader reader = {.visit = visit, .context = context};
	struct slice raw;

	for (struct slice ahead = text; slice_next_line(&ahead, &raw); text = ahead) {
		struct line line = classify(raw);

		if (line.kind == LINE_BLANK)
			continue;
		if (line.depth != reader.depth) {
			reader.lead = line.depth > reader.depth ? LEAD_NOTHING : LEAD_TEXT;
			reader.depth = line.depth;
			reader.adjoins = false;
		}
		if (line.kind != LINE_TEXT) {
			reader.lead = line.kind == LINE_RULE ? LEAD_RULE : LEAD_SEPARATOR;
			reader.adjoins = false;
			continue;
		}
		ahead = text;
		struct slice paragraph = take_paragraph(&ahead, line.depth);

		/* One endless line is read in pieces, which costs a run of words at each cut. */
		for (; paragraph.len > 0; paragraph = slice_skip(paragraph, 2 * MAX_PARAGRAPH_SIZE))
			read_paragraph(&reader, slice_head(paragraph, 2 * MAX_PARAGRAPH_SIZE),
				       quote_follows(ahead, line.depth));
	}
	buf_free(&reader.storage);
}
