/*
 * Prepares a search's terms, and puts its queries to the server. They go one at a time, since a
 * SEARCH response names no command, and never as UID SEARCH, during which the server could expunge
 * and so change what the sequence numbers in the next query mean.
 */
#include "proxy/imapd/search/search.h"

#include "imap/search/result.h"
#include "imap/write.h"
#include "mime/charset.h"

static void fold_terms(struct search *search)
{
	if (!imap_program_fold(&search->request.program))
		task_finish(&search->task, "BAD A search term is not UTF-8; name its CHARSET");
}

static void take_terms(struct search *search, struct slice reply)
{
	struct imap_program *program = &search->request.program;
	struct unpack in = unpack_start(reply);

	if (unpack_u8(&in) == 0) {
		search_forget_saved(search);
		task_finish(&search->task, "NO [BADCHARSET (UTF-8 US-ASCII)] Unknown charset");
		return;
	}
	for (size_t i = 0; i < program->keys.count; i++)
		buf_set(&program->keys.items[i].term, unpack_bytes(&in));
	if (!unpack_done(&in))
		task_finish(&search->task, "BAD A search term is not valid in the given charset");
}

static void terms_converted(void *context, struct job_result *result)
{
	struct search *search = context;

	if (search_job_ended(search, result))
		take_terms(search, buf_slice(&result->reply));
	session_run(search->task.session);
}

bool search_convert_terms(struct search *search)
{
	const struct imap_program *program = &search->request.program;
	struct job_request job = {.kind = JOB_TERMS, .urgent = true, .done = terms_converted};

	if (imap_search_is_utf8(&search->request) || search->cursor++ > 0) {
		fold_terms(search);
		return true;
	}
	pack_bytes(&job.args, buf_slice(&search->request.charset));
	for (size_t i = 0; i < program->keys.count; i++)
		pack_bytes(&job.args, buf_slice(&program->keys.items[i].term));
	search_submit(search, &job);
	return false;
}

bool search_take_answer(struct search *search, const struct imap_response *response)
{
	if (search->query == NULL ||
	    (!slice_is(response->name, "SEARCH") && !slice_is(response->name, "ESEARCH")))
		return false;
	if (!imap_search_result_read(response, &search->query->found))
		error_set(&search->failure, "the server's answer is malformed");
	return true;
}

static void query_ended(void *context, const struct imap_response *result)
{
	struct search *search = context;

	search->query = NULL;
	search->waiting = false;
	if (slice_is(result->name, "NO"))
		search_forget_saved(search);
	if (!imap_response_is_ok(result))
		task_finish_as(&search->task, result);
}

/* RFC 6855 3 forbids CHARSET once UTF-8 is enabled, though SORT and THREAD have to name one. */
static bool names_charset(const struct search *search, const struct imap_query *query)
{
	if (!imap_search_is_utf8(&search->request))
		return true;
	return search->request.charset.len > 0 && !mime_is_ascii(buf_slice(&query->keys)) &&
	       !session_speaks_utf8(search->task.session);
}

static void send_query(struct search *search, struct imap_query *query)
{
	struct buf text = {0};

	buf_add_str(&text, "SEARCH ");
	if (session_server_offers(search->task.session, IMAP_CAP_ESEARCH))
		buf_add_str(&text, "RETURN (ALL) ");
	if (names_charset(search, query)) {
		buf_add_str(&text, "CHARSET ");
		imap_write_astring(&text, buf_slice(&search->request.charset));
		buf_add_char(&text, ' ');
	}
	buf_add(&text, buf_slice(&query->keys));
	search->query = query;
	search_send(search, &text, query_ended);
}

static bool ask(struct search *search, struct imap_plan *plan)
{
	while (search->cursor < plan->queries.count) {
		struct imap_query *query = &plan->queries.items[search->cursor++];

		if (!slice_is(buf_slice(&query->keys), "ALL")) {
			send_query(search, query);
			return false;
		}
		imap_seqset_add_range(&query->found, 1, UINT32_MAX);
	}
	return true;
}

bool search_ask_of_rendered(struct search *search)
{
	return ask(search, &search->rendered_plan);
}

static bool may_meet_ordinary(const struct search *search)
{
	for (size_t i = 0; i < search->candidates.count; i++) {
		if (!message_is_rendered(
			    selection_state(search_selection(search), search->candidates.items[i])))
			return true;
	}
	return false;
}

/* The server is spared the terms if it is known that they concern only rendered mail. */
bool search_ask_of_ordinary(struct search *search)
{
	if (search->cursor == 0 &&
	    (!search_needs(search, IMAP_NEEDS_CONTENT) || !may_meet_ordinary(search)))
		return true;
	return ask(search, &search->ordinary_plan);
}
