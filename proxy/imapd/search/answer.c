/* Orders a search's hits, tells the client, and sets "$". */
#include "proxy/imapd/search/search.h"

#include "imap/search/result.h"
#include "proxy/imapd/reply.h"

/* In the client's terms; 0 if the message has been expunged meanwhile. */
static uint32_t number_of(const struct search *search, uint32_t uid)
{
	uint32_t seq = imap_uid_map_seq(&search_selection(search)->map, uid);

	return seq != 0 && search->task.command->parsed.by_uid ? uid : seq;
}

static void drop_expunged(struct search *search)
{
	size_t kept = 0;

	for (size_t i = 0; i < search->hits.count; i++) {
		if (number_of(search, search->hits.items[i].uid) != 0)
			search->hits.items[kept++] = search->hits.items[i];
		else
			buf_free(&search->hits.items[i].facts);
	}
	search->hits.count = kept;
}

/* The hits in their order, for free(). A message whose facts are not known has empty ones. */
static struct imap_sortable *list_sortables(const struct search *search)
{
	struct imap_sortable *messages = xcalloc(search->hits.count, sizeof(*messages));

	for (size_t i = 0; i < search->hits.count; i++) {
		const struct search_hit *hit = &search->hits.items[i];

		messages[i].number = number_of(search, hit->uid);
		messages[i].arrival = hit->arrival;
		imap_facts_read(buf_slice(&hit->facts), &messages[i].facts);
	}
	return messages;
}

static void write_threads(const struct search *search, struct buf *out)
{
	struct imap_sortable *messages = list_sortables(search);

	imap_thread_write(search->request.algorithm, messages, search->hits.count, out);
	free(messages);
}

static void list_numbers(const struct search *search, uint32_t *numbers_r)
{
	if (search->request.verb == IMAP_VERB_SEARCH) {
		for (size_t i = 0; i < search->hits.count; i++)
			numbers_r[i] = number_of(search, search->hits.items[i].uid);
		return;
	}

	struct imap_sortable *messages = list_sortables(search);

	imap_sort(&search->request.criteria, messages, search->hits.count);
	for (size_t i = 0; i < search->hits.count; i++)
		numbers_r[i] = messages[i].number;
	free(messages);
}

static void write_result(struct search *search, struct buf *out)
{
	const struct imap_search_request *request = &search->request;
	uint32_t *numbers = xcalloc(search->hits.count, sizeof(*numbers));
	struct imap_search_result result = {
		.tag = search->task.command->parsed.tag,
		.by_uid = search->task.command->parsed.by_uid,
		.numbers = numbers,
		.count = search->hits.count,
	};

	list_numbers(search, numbers);
	search_forget_saved(search);
	for (size_t i = 0; i < search->hits.count; i++) {
		const struct search_hit *hit = &search->hits.items[i];

		if (!imap_search_reports(request->returns, &result, number_of(search, hit->uid)))
			continue;
		if (request->program.has_modseq)
			result.modseq = MAX_OF(result.modseq, hit->modseq);
		if ((request->returns & IMAP_RETURN_SAVE) != 0)
			imap_seqset_add(&search_selection(search)->saved, hit->uid);
	}
	imap_search_result_write(request, &result, out);
	free(numbers);
}

/* If some messages could not be examined, the others are still answered, before the NO. */
bool search_answer(struct search *search)
{
	struct buf out = {0};

	if (!session_may_write(search->task.session, WRITER_TASK))
		return false;
	drop_expunged(search);
	if (search->request.verb == IMAP_VERB_THREAD)
		write_threads(search, &out);
	else
		write_result(search, &out);
	reply_bytes(search->task.session, buf_slice(&out));
	buf_free(&out);
	if (search->failure.text[0] != '\0')
		search_fail(search, search->failure.text);
	else
		task_finish(&search->task, "OK Search completed");
	return true;
}
