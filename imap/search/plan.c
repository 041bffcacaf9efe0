/* Dividing a search program, and evaluating it in three-valued logic. */
#include "imap/search/plan.h"

#include "imap/search/date.h"
#include "imap/search/text.h"

#define NO_QUERY SIZE_MAX

/* In this order, TRUTH_YES less a value is its negation. */
enum truth {
	TRUTH_NO,
	TRUTH_UNKNOWN,
	TRUTH_YES,
};

static bool is_local(const struct imap_plan *plan, size_t index)
{
	return (plan->program->keys.items[index].needs & plan->local) != 0;
}

/* The children of an AND that go to the server share one query. */
static void divide(struct imap_plan *plan, size_t parent)
{
	const struct imap_key *keys = plan->program->keys.items;
	size_t query = NO_QUERY;

	for (size_t child = parent + 1; child < keys[parent].end; child = keys[child].end) {
		if (is_local(plan, child)) {
			divide(plan, child);
			continue;
		}
		if (query == NO_QUERY || keys[parent].kind != IMAP_KEY_AND) {
			query = plan->queries.count;
			(void)ARRAY_PUSH(&plan->queries);
		} else {
			buf_add_char(&plan->queries.items[query].keys, ' ');
		}
		buf_add(&plan->queries.items[query].keys, keys[child].text);
		plan->query_of_key[child] = query;
	}
}

void imap_plan_init(struct imap_plan *plan_r, const struct imap_program *program, unsigned local)
{
	*plan_r = (struct imap_plan){
		.program = program,
		.local = local,
		.query_of_key = xcalloc(program->keys.count, sizeof(size_t)),
	};
	divide(plan_r, 0);
}

void imap_plan_free(struct imap_plan *plan)
{
	for (size_t i = 0; i < plan->queries.count; i++) {
		buf_free(&plan->queries.items[i].keys);
		imap_seqset_free(&plan->queries.items[i].found);
	}
	ARRAY_FREE(&plan->queries);
	free(plan->query_of_key);
	plan->query_of_key = NULL;
}

static bool some_field_matches(struct slice fields, const struct imap_key *key)
{
	struct slice term = buf_slice(&key->term);

	for (struct unpack in = unpack_start(fields); unpack_more(&in);) {
		struct slice name = unpack_bytes(&in);
		struct slice text = unpack_bytes(&in);

		if (slice_equal_nocase(name, buf_slice(&key->name)) &&
		    (term.len == 0 || slice_find(text, term) != SLICE_NONE))
			return true;
	}
	return false;
}

static bool has_keyword(struct slice keywords, const struct imap_key *key)
{
	struct imap_scan scan = imap_scan_start(keywords);
	struct slice keyword;

	for (imap_scan_char(&scan, '('); imap_scan_atom(&scan, &keyword); imap_scan_space(&scan)) {
		if (slice_equal_nocase(keyword, buf_slice(&key->name)))
			return true;
	}
	return false;
}

/* RFC 9051 6.4.4: days are those of the sender's own zone. An undated message is from 1970. */
static bool sent_before(const struct imap_facts *facts, int64_t day)
{
	return facts->date < day - facts->zone_offset;
}

static bool leaf_matches(const struct imap_key *key, size_t index,
			 const struct imap_evidence *evidence)
{
	const struct imap_facts *facts = &evidence->facts;

	switch (key->kind) {
	case IMAP_KEY_SAVED:
		return evidence->saved;
	case IMAP_KEY_KEYWORD:
		return has_keyword(evidence->keywords, key);
	case IMAP_KEY_UNKEYWORD:
		return !has_keyword(evidence->keywords, key);
	case IMAP_KEY_ENVELOPE:
		return some_field_matches(facts->envelope, key);
	case IMAP_KEY_HEADER:
		return some_field_matches(facts->fields, key) ||
		       imap_facts_plain_field_has(evidence->header, buf_slice(&key->name),
						  buf_slice(&key->term));
	case IMAP_KEY_LARGER:
		return facts->size > (uint64_t)key->number;
	case IMAP_KEY_SMALLER:
		return facts->size < (uint64_t)key->number;
	case IMAP_KEY_SENT_BEFORE:
		return sent_before(facts, key->number);
	case IMAP_KEY_SENT_ON:
		return !sent_before(facts, key->number) &&
		       sent_before(facts, key->number + IMAP_SECONDS_PER_DAY);
	case IMAP_KEY_SENT_SINCE:
		return !sent_before(facts, key->number);
	default:
		return imap_text_matched(evidence->text_matches, index);
	}
}

static enum truth truth_of(bool value)
{
	return value ? TRUTH_YES : TRUTH_NO;
}

/* Without `evidence`, every local key is unknown, but for the terms that are not `possible`. */
static enum truth evaluate(const struct imap_plan *plan, size_t index, uint32_t number,
			   const struct imap_evidence *evidence, imap_key_set possible)
{
	const struct imap_key *keys = plan->program->keys.items;
	const struct imap_key *key = &keys[index];

	if (index > 0 && !is_local(plan, index))
		return truth_of(imap_seqset_has(
			&plan->queries.items[plan->query_of_key[index]].found, number));
	if (key->kind == IMAP_KEY_NOT)
		return TRUTH_YES - evaluate(plan, index + 1, number, evidence, possible);
	if (imap_key_is_text(key) && (possible & imap_key_set_of(index)) == 0)
		return TRUTH_NO;
	if (key->kind != IMAP_KEY_AND && key->kind != IMAP_KEY_OR)
		return evidence == NULL ? TRUTH_UNKNOWN
					: truth_of(leaf_matches(key, index, evidence));

	enum truth decisive = truth_of(key->kind == IMAP_KEY_OR);
	enum truth result = TRUTH_YES - decisive;

	for (size_t child = index + 1; child < key->end; child = keys[child].end) {
		enum truth truth = evaluate(plan, child, number, evidence, possible);

		if (truth == decisive)
			return decisive;
		if (truth == TRUTH_UNKNOWN)
			result = TRUTH_UNKNOWN;
	}
	return result;
}

bool imap_plan_allows(const struct imap_plan *plan, uint32_t number)
{
	return evaluate(plan, 0, number, NULL, IMAP_KEY_SET_ALL) != TRUTH_NO;
}

bool imap_plan_needs_text(const struct imap_plan *plan, uint32_t number, imap_key_set possible)
{
	return evaluate(plan, 0, number, NULL, possible) == TRUTH_UNKNOWN;
}

bool imap_plan_matches(const struct imap_plan *plan, uint32_t number,
		       const struct imap_evidence *evidence)
{
	return evaluate(plan, 0, number, evidence, IMAP_KEY_SET_ALL) == TRUTH_YES;
}
