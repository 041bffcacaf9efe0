/* Which decrypted messages an outgoing one draws on, leaving out text that is no secret. */
#include "crypto/compose/text/match.h"

#include "crypto/compose/text/record.h"

#define DIGEST_SIZE sizeof(uint64_t)
/* Nearly every stored print is turned away by one bit, found by its first so many bits. */
#define FILTER_BITS 20
/* What people write in passing on so many unrelated occasions is a stock phrase. */
#define STOCK_OCCASIONS 4
#define MANY_PRINTS 4
#define MAX_PARENTS 128
#define MAX_QUOTATIONS_SIZE (64 * KIB)

/* Two messages are related if they share their Subject, or the least of their other prints. */
struct occasion {
	uint16_t subject;
	uint16_t other_text;
};

/* What the records say of one print of the message. */
struct finding {
	uint64_t source;
	struct occasion occasions[STOCK_OCCASIONS - 1];
	uint8_t occasion_count;
	bool decrypted;
	bool whole;
	bool among_many; /* in its source */
	bool clear;
	bool released;
};

struct match {
	struct slice prints;
	/* The messages that it refers to, and the decrypted answers to them that have been met. */
	struct buf parents;
	struct buf quotations; /* records that put_off() has kept */
	struct slice recipients;
	struct finding *findings;
	uint8_t filter[1 << (FILTER_BITS - 3)];
};

static size_t filter_bit(uint64_t print)
{
	return print >> (8 * PRINT_SIZE - FILTER_BITS);
}

struct match *match_start(struct slice prints, struct slice parents, struct slice recipients)
{
	struct match *match = xcalloc(1, sizeof(*match));
	size_t count = prints.len / PRINT_SIZE;

	match->prints = prints;
	buf_add(&match->parents, parents);
	match->recipients = recipients;
	match->findings = xcalloc(count + 1, sizeof(*match->findings));
	for (size_t i = 0; i < count; i++) {
		size_t bit = filter_bit(record_print_at(prints, i));

		match->filter[bit / 8] |= (uint8_t)(1 << bit % 8);
	}
	return match;
}

static int compare_prints(const void *a, const void *b)
{
	return memcmp(a, b, PRINT_SIZE);
}

static struct finding *find(const struct match *match, struct slice prints, size_t index)
{
	size_t bit = filter_bit(record_print_at(prints, index));

	if ((match->filter[bit / 8] & 1 << bit % 8) == 0)
		return NULL;
	const char *found = bsearch(prints.data + index * PRINT_SIZE, match->prints.data,
				    match->prints.len / PRINT_SIZE, PRINT_SIZE, compare_prints);

	return found != NULL ? &match->findings[(found - match->prints.data) / PRINT_SIZE] : NULL;
}

static bool has_all(struct slice digests, struct slice wanted)
{
	for (; wanted.len > 0; wanted = slice_skip(wanted, DIGEST_SIZE)) {
		struct slice rest = digests;

		while (rest.len > 0 && !slice_starts_with(rest, slice_head(wanted, DIGEST_SIZE)))
			rest = slice_skip(rest, DIGEST_SIZE);
		if (rest.len == 0)
			return false;
	}
	return true;
}

/* Mail is not read in the order of its dates, so quotations are judged once all are known. */
static bool put_off(struct match *match, const struct record *record)
{
	if (record->kind != RECORD_QUOTED || record->label.len != 2 * DIGEST_SIZE ||
	    match->parents.len == 0 || match->quotations.len > MAX_QUOTATIONS_SIZE)
		return false;
	buf_add(&match->quotations, record->raw);
	return true;
}

static bool applies(const struct match *match, const struct record *record)
{
	return record->kind != RECORD_RELEASED ||
	       (match->recipients.len > 0 && has_all(record->label, match->recipients));
}

static void add_occasion(struct finding *finding, struct occasion occasion)
{
	if (finding->occasion_count == STOCK_OCCASIONS)
		return;
	for (size_t i = 0; i < finding->occasion_count; i++) {
		if (finding->occasions[i].subject == occasion.subject ||
		    finding->occasions[i].other_text == occasion.other_text)
			return;
	}
	if (finding->occasion_count < COUNT_OF(finding->occasions))
		finding->occasions[finding->occasion_count] = occasion;
	finding->occasion_count++;
}

static void apply(const struct record *record, struct finding *finding)
{
	struct unpack label = unpack_start(record->label);

	if (record->kind == RECORD_CLEAR) {
		finding->clear = true;
	} else if (record->kind == RECORD_RELEASED) {
		finding->released = true;
	} else if (!finding->decrypted) {
		finding->decrypted = true;
		finding->whole = record->kind == RECORD_WHOLE;
		finding->among_many = record->prints.len / PRINT_SIZE >= MANY_PRINTS;
		finding->source = unpack_u64(&label);
	}
}

static void scan_record(struct match *match, const struct record *record)
{
	struct slice subject = slice_skip(record->label, DIGEST_SIZE);
	size_t count = record->prints.len / PRINT_SIZE;
	struct finding *found[UINT8_MAX];
	struct occasion occasion = {0};
	size_t hits = 0;

	for (size_t i = 0; i < count; i++) {
		found[hits] = find(match, record->prints, i);
		if (found[hits] != NULL)
			hits++;
		else if (hits == i)
			occasion.other_text = (uint16_t)record_print_at(record->prints, i);
	}
	if (hits == 0 || !applies(match, record) || put_off(match, record))
		return;
	bool in_passing = record->kind == RECORD_WRITTEN &&
			  subject.len == sizeof(occasion.subject) && 2 * hits <= count;

	if (in_passing)
		memcpy(&occasion.subject, subject.data, subject.len);
	for (size_t i = 0; i < hits; i++) {
		apply(record, found[i]);
		if (in_passing)
			add_occasion(found[i], occasion);
	}
}

bool match_scan(struct match *match, struct slice records)
{
	struct unpack in = unpack_start(records);
	struct record record;

	while (record_next(&in, &record))
		scan_record(match, &record);
	return unpack_done(&in);
}

static bool quotes_a_parent(const struct match *match, const struct record *record)
{
	return has_all(buf_slice(&match->parents), slice_skip(record->label, DIGEST_SIZE));
}

static bool add_answers_to_parents(struct match *match)
{
	struct unpack in = unpack_start(buf_slice(&match->quotations));
	size_t before = match->parents.len;
	struct record record;

	while (record_next(&in, &record) && match->parents.len < MAX_PARENTS * DIGEST_SIZE) {
		struct slice name = slice_head(record.label, DIGEST_SIZE);

		if (quotes_a_parent(match, &record) && !has_all(buf_slice(&match->parents), name))
			buf_add(&match->parents, name);
	}
	return match->parents.len > before;
}

/*
 * A quotation is no secret from a message that answers the one quoted: if that was encrypted, the
 * reference alone makes the answer confidential. The same goes for a quotation of that quotation,
 * since what was added in between has a record of its own.
 */
static void judge_quotations(struct match *match)
{
	struct unpack in = unpack_start(buf_slice(&match->quotations));
	struct record record;

	while (add_answers_to_parents(match))
		continue;
	while (record_next(&in, &record)) {
		size_t count = quotes_a_parent(match, &record) ? 0 : record.prints.len / PRINT_SIZE;

		for (size_t i = 0; i < count; i++) {
			struct finding *finding = find(match, record.prints, i);

			if (finding != NULL)
				apply(&record, finding);
		}
	}
}

static void count_for_source(struct match_result *result, const struct finding *finding)
{
	size_t at = 0;

	while (at < result->count && result->sources[at].name != finding->source)
		at++;
	if (at == MATCH_MAX_SOURCES)
		return;
	result->count = MAX_OF(result->count, at + 1);
	result->sources[at].name = finding->source;
	if (result->sources[at].prints++ > 0)
		result->sources[at].share = SHARE_TEXT;
	else if (finding->whole)
		result->sources[at].share = SHARE_WHOLE;
	else
		result->sources[at].share = finding->among_many ? SHARE_SENTENCE : SHARE_TEXT;
}

static int compare_shares(const void *left, const void *right)
{
	const struct match_source *a = left, *b = right;

	return (a->prints < b->prints) - (a->prints > b->prints);
}

void match_finish(struct match *match, struct match_result *result_r)
{
	*result_r = (struct match_result){0};
	judge_quotations(match);
	for (size_t i = 0; i < match->prints.len / PRINT_SIZE; i++) {
		const struct finding *finding = &match->findings[i];

		if (!finding->decrypted || finding->clear ||
		    finding->occasion_count == STOCK_OCCASIONS)
			continue;
		if (finding->released)
			result_r->repeats_released = true;
		else
			count_for_source(result_r, finding);
	}
	qsort(result_r->sources, result_r->count, sizeof(*result_r->sources), compare_shares);
	buf_free(&match->parents);
	buf_free(&match->quotations);
	free(match->findings);
	free(match);
}
