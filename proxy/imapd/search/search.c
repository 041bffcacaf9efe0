/* The handlers of SEARCH, SORT and THREAD: whether to relay, and else the order of the phases. */
#include "proxy/imapd/search/search.h"

#include "proxy/imapd/handlers.h"
#include "proxy/imapd/keywords.h"

static struct search *search_of(struct task *task)
{
	return CONTAINER_OF(task, struct search, task);
}

void search_send(struct search *search, struct buf *text, imap_upstream_done *done)
{
	search->waiting = true;
	task_send(&search->task, text, done, search);
}

void search_submit(struct search *search, struct job_request *request)
{
	request->context = search;
	search->waiting = true;
	search->job = account_submit(task_account(&search->task), request);
}

bool search_job_ended(struct search *search, const struct job_result *result)
{
	search->job = NULL;
	search->waiting = false;
	if (result->outcome != JOB_DONE)
		search_fail(search, result->error.text);
	return task_is_running(&search->task);
}

void search_forget_saved(struct search *search)
{
	if ((search->request.returns & IMAP_RETURN_SAVE) != 0)
		imap_seqset_free(&search_selection(search)->saved);
}

void search_fail(struct search *search, const char *cause)
{
	search_forget_saved(search);
	task_finish(&search->task, "NO [UNAVAILABLE] The search is incomplete: %s", cause);
}

/*
 * Whether the command would be the server's own in a mailbox of ordinary mail. Past MESSAGELIMIT it
 * is not: only our own queries can go in parts.
 */
static bool may_relay(const struct search *search)
{
	return !search_needs(search, IMAP_NEEDS_PROXY) &&
	       !session_exceeds_limit(search->task.session) &&
	       (search->request.returns & IMAP_RETURN_SAVE) == 0;
}

static bool is_all_ordinary(const struct selection *selection)
{
	for (uint32_t seq = 1; seq <= imap_uid_map_count(&selection->map); seq++) {
		if (selection_state(selection, imap_uid_map_uid(&selection->map, seq)) !=
		    MESSAGE_ORDINARY)
			return false;
	}
	return true;
}

static void relay(struct search *search)
{
	search->waiting = true;
	task_relay(&search->task);
}

/* If no candidate has turned out to be rendered, the server can order them by itself. */
static bool offer_relay(struct search *search)
{
	const struct imap_uid_map *map = &search_selection(search)->map;
	uint32_t count = imap_uid_map_count(&search->numbering);
	/* A later message has not been looked at, and an expunge changes what numbers mean. */
	bool unchanged =
		imap_uid_map_count(map) == count &&
		imap_uid_map_uid(map, count) == imap_uid_map_uid(&search->numbering, count);

	if (imap_search_orders_by_facts(&search->request) && may_relay(search) && unchanged &&
	    !search->met_rendered && search->failure.text[0] == '\0')
		relay(search);
	return !search->waiting;
}

static void resume(struct task *task)
{
	static search_step *const steps[SEARCH_PHASE_COUNT] = {
		[SEARCH_CONVERTING_TERMS] = search_convert_terms,
		[SEARCH_ASKING_OF_RENDERED] = search_ask_of_rendered,
		[SEARCH_FINDING_CANDIDATES] = search_find_candidates,
		[SEARCH_ASKING_OF_ORDINARY] = search_ask_of_ordinary,
		[SEARCH_INDEXING] = search_index_new_mail,
		[SEARCH_ASKING_THE_INDEX] = search_ask_the_index,
		[SEARCH_MATCHING] = search_match,
		[SEARCH_OFFERING_RELAY] = offer_relay,
		[SEARCH_FETCHING_FACTS] = search_fetch_facts,
		[SEARCH_FETCHING_NUMBERS] = search_fetch_numbers,
		[SEARCH_ANSWERING] = search_answer,
	};
	struct search *search = search_of(task);

	while (task_is_running(task) && !search->waiting && steps[search->phase](search)) {
		search->phase++;
		search->cursor = 0;
	}
}

static void start(struct task *task)
{
	struct search *search = search_of(task);
	struct imap_search_request *request = &search->request;
	const struct imap_uid_map *map = &search_selection(search)->map;

	if (may_relay(search) && is_all_ordinary(search_selection(search))) {
		relay(search);
		return;
	}
	if (request->verb == IMAP_VERB_SEARCH && request->returns == 0 &&
	    session_speaks_rev2(task->session))
		request->returns = IMAP_RETURN_ALL;
	imap_uid_map_grow(&search->numbering, imap_uid_map_count(map));
	for (uint32_t seq = 1; seq <= imap_uid_map_count(map); seq++)
		imap_uid_map_learn(&search->numbering, seq, imap_uid_map_uid(map, seq));
	imap_plan_init(&search->rendered_plan, &request->program,
		       IMAP_NEEDS_PROXY | IMAP_NEEDS_CONTENT);
	imap_plan_init(&search->ordinary_plan, &request->program, IMAP_NEEDS_PROXY);
}

static bool is_fetching(const struct search *search)
{
	return search->phase == SEARCH_FETCHING_FACTS || search->phase == SEARCH_FETCHING_NUMBERS;
}

static enum task_route route(struct task *task, uint32_t uid)
{
	(void)uid;
	return is_fetching(search_of(task)) ? TASK_ROUTE_GATHER : TASK_ROUTE_DEFAULT;
}

static bool take_response(struct task *task, const struct imap_response *response)
{
	struct search *search = search_of(task);

	if (response->kind != IMAP_RESPONSE_DATA)
		return false;
	if (slice_is(response->name, "FETCH"))
		return is_fetching(search) && search_take_details(search, response);
	return search_take_answer(search, response);
}

static void release(struct task *task)
{
	struct search *search = search_of(task);

	if (search->job != NULL)
		job_cancel(search->job);
	index_query_free(search->index);
	bundle_free(&search->views);
	offload_free(search->ordering);
	search_hits_free(&search->hits);
	ARRAY_FREE(&search->candidates);
	ARRAY_FREE(&search->header_uids);
	buf_free(&search->headers);
	imap_plan_free(&search->rendered_plan);
	imap_plan_free(&search->ordinary_plan);
	imap_uid_map_free(&search->numbering);
	imap_search_request_free(&search->request);
}

static void handle(struct session *session, struct command *command, enum imap_search_verb verb)
{
	static const struct task_ops ops = {
		.needs_uids = true,
		.brings_news = true,
		.start = start,
		.resume = resume,
		.route = route,
		.response = take_response,
		.free = release,
	};
	struct imap_search_request request;
	struct error error;

	if (!imap_search_request_parse(verb, command->parsed.arguments, keyword_is_ours, &request,
				       &error)) {
		task_answer(session, command, "BAD %s", error.text);
		imap_search_request_free(&request);
		return;
	}
	if (request.program.has_modseq)
		session_enable(session, IMAP_CAP_CONDSTORE);
	if (imap_program_needs(&request.program) == 0 && !imap_search_orders_by_facts(&request) &&
	    (request.returns & IMAP_RETURN_SAVE) == 0 && !session_exceeds_limit(session)) {
		relay_command(session, command);
		imap_search_request_free(&request);
	} else {
		struct search *search = task_new(session, command, &ops, sizeof(*search));

		search->request = request;
	}
}

void handle_search(struct session *session, struct command *command)
{
	handle(session, command, IMAP_VERB_SEARCH);
}

void handle_sort(struct session *session, struct command *command)
{
	handle(session, command, IMAP_VERB_SORT);
}

void handle_thread(struct session *session, struct command *command)
{
	handle(session, command, IMAP_VERB_THREAD);
}
