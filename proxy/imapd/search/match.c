/* Finds the messages that may match, has them loaded, and evaluates the program on each. */
#include "proxy/imapd/search/search.h"

#include "imap/search/text.h"
#include "proxy/imapd/keywords.h"
#include "proxy/jobs/summary.h"

/* Messages evaluated without loading, before the loop serves others. */
#define MESSAGES_PER_TURN 4096

size_t search_turn_end(const struct search *search, size_t count)
{
	return MIN_OF(count, search->cursor + MESSAGES_PER_TURN);
}

bool search_is_through(struct search *search, size_t count)
{
	if (search->cursor < count)
		session_defer(search->task.session);
	return search->cursor == count;
}

void search_take_failure(struct search *search)
{
	const char *failure = feed_failure(search->task.supply->feed);

	if (failure != NULL)
		error_set(&search->failure, "%s", failure);
}

bool search_find_candidates(struct search *search)
{
	size_t count = imap_uid_map_count(&search->numbering);

	for (size_t end = search_turn_end(search, count); search->cursor < end; search->cursor++) {
		uint32_t uid = imap_uid_map_uid(&search->numbering, (uint32_t)search->cursor + 1);

		if (uid != 0 &&
		    imap_plan_allows(&search->rendered_plan, (uint32_t)search->cursor + 1))
			*ARRAY_PUSH(&search->candidates) = uid;
	}
	return search_is_through(search, count);
}

/* `facts` is empty if there are none. */
static void evaluate(struct search *search, const struct imap_plan *plan, uint32_t uid,
		     struct imap_evidence *evidence, struct slice facts)
{
	evidence->saved = imap_seqset_has(&search_selection(search)->saved, uid);
	if (!imap_plan_matches(plan, imap_uid_map_seq(&search->numbering, uid), evidence))
		return;

	struct search_hit *hit = ARRAY_PUSH(&search->hits);

	hit->uid = uid;
	if (facts.len > 0 && imap_search_orders_by_facts(&search->request))
		imap_facts_trim(facts, &hit->facts);
}

static bool match_unloaded(struct search *search)
{
	size_t count = search->candidates.count;

	for (size_t end = search_turn_end(search, count); search->cursor < end; search->cursor++)
		evaluate(search, &search->rendered_plan, search->candidates.items[search->cursor],
			 &(struct imap_evidence){0}, SLICE(""));
	return search_is_through(search, count);
}

static bool wants_facts(const struct search *search)
{
	return search_needs(search, IMAP_NEEDS_FACTS) ||
	       imap_search_orders_by_facts(&search->request);
}

static void match_loaded(struct search *search, const struct loaded *message,
			 struct slice text_matches)
{
	struct imap_evidence evidence = {.text_matches = text_matches};
	struct slice facts = message->columns[STORE_FACTS];
	bool rendered = message->outcome == LOADED_RENDERED;
	struct summary_listing listing;
	struct buf keywords = {0};

	if (summary_listing_read(message->columns[STORE_LISTING], &listing))
		evidence.header = listing.header;
	if (!imap_facts_read(facts, &evidence.facts))
		facts = SLICE("");
	search->met_rendered |= rendered;
	search->met_undated |= rendered && evidence.facts.date == 0;
	if (search_needs(search, IMAP_NEEDS_STATUS))
		keywords_of_message(search->task.session, SLICE(""), message->state, &keywords);
	evidence.keywords = buf_slice(&keywords);
	evaluate(search,
		 rendered || !search_needs(search, IMAP_NEEDS_CONTENT) ? &search->rendered_plan
								       : &search->ordinary_plan,
		 message->uid, &evidence, facts);
	buf_free(&keywords);
}

/* `matches` is the reply of JOB_MATCH, if there was one. Returns whether it fits the batch. */
static bool match_batch(struct search *search, struct slice matches)
{
	struct unpack in = unpack_start(matches);

	for (size_t i = 0; i < search->batch.count; i++) {
		const struct loaded *message = &search->batch.messages[i];

		if (message->outcome == LOADED_RENDERED && message->has_view)
			match_loaded(search, message, unpack_bytes(&in));
		else if (message->outcome == LOADED_RENDERED && search->index != NULL)
			match_loaded(search, message,
				     index_query_matches(search->index, message->view_id));
		else if (message->outcome == LOADED_RENDERED || message->outcome == LOADED_ORDINARY)
			match_loaded(search, message, SLICE(""));
	}
	return unpack_done(&in);
}

static void texts_matched(void *context, struct job_result *result)
{
	struct search *search = context;

	if (search_job_ended(search, result) && !match_batch(search, buf_slice(&result->reply)))
		search_fail(search, "a worker's reply is malformed");
	session_run(search->task.session);
}

/* Evaluates the batch, by way of a worker if it has any views. */
static void work_on_batch(struct search *search)
{
	struct job_request *job = &search->views.request;
	struct buf terms = {0};

	if (!search->is_bundling) {
		imap_text_terms_pack(&search->request.program, &terms);
		pack_bytes(&job->args, buf_slice(&terms));
		buf_free(&terms);
	}
	search->is_bundling = !bundle_fill(&search->views, search->batch, NULL, NULL);
	if (search->is_bundling) {
		session_defer(search->task.session);
		return;
	}
	if (search->views.views.count > 0) {
		job->kind = JOB_MATCH;
		job->urgent = true;
		job->done = texts_matched;
		search_submit(search, job);
	} else {
		match_batch(search, SLICE(""));
		session_defer(search->task.session);
	}
	bundle_free(&search->views);
}

static void start_loading(struct search *search)
{
	struct feed_needs needs = {
		.columns =
			(wants_facts(search) ? STORE_MASK(STORE_FACTS) : 0) |
			(search_needs(search, IMAP_NEEDS_HEADER) ? STORE_MASK(STORE_LISTING) : 0),
		.view = search_needs(search, IMAP_NEEDS_BODY),
		.index = search->index != NULL,
		.answered = search->index,
	};
	imap_uids uids = {0};

	for (size_t i = 0; i < search->candidates.count; i++)
		*ARRAY_PUSH(&uids) = search->candidates.items[i];
	search->task.supply = supply_new(&search->task, &uids, &needs);
}

bool search_match(struct search *search)
{
	if (!wants_facts(search) && !search_needs(search, IMAP_NEEDS_STATUS | IMAP_NEEDS_BODY))
		return match_unloaded(search);
	if (search->task.supply == NULL)
		start_loading(search);

	enum feed_step step = search->is_bundling
				      ? FEED_BATCH
				      : feed_next(search->task.supply->feed, &search->batch);

	if (step == FEED_BATCH)
		work_on_batch(search);
	if (step == FEED_END)
		search_take_failure(search);
	return step == FEED_END;
}
