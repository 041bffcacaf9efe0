/* Orders a search's hits, tells the client, and sets "$". */
#include "proxy/imapd/search/search.h"

#include "imap/search/result.h"
#include "proxy/imapd/reply.h"

/* All that ordering the hits reads and writes, so that a thread can do it. */
struct order {
	enum imap_search_verb verb;
	struct imap_sort_criteria criteria;
	enum imap_thread_algorithm algorithm;
	search_hits hits;
	uint32_t *numbers;  /* one for each hit; SORT rearranges them */
	uint32_t last_seq;  /* of the last hit, when they were numbered */
	struct buf threads; /* the response to THREAD */
};

void search_hits_free(search_hits *hits)
{
	for (size_t i = 0; i < hits->count; i++)
		buf_free(&hits->items[i].facts);
	ARRAY_FREE(hits);
}

/* In the client's terms; 0 if the message has been expunged meanwhile. */
static uint32_t number_of(const struct search *search, uint32_t uid)
{
	uint32_t seq = imap_uid_map_seq(&search_selection(search)->map, uid);

	return seq != 0 && search->task.command->parsed.by_uid ? uid : seq;
}

/* An expunge of any hit, or of any message before one, changes it. */
static uint32_t last_seq(const struct search *search)
{
	const search_hits *hits = &search->hits;

	if (hits->count == 0)
		return 0;
	return imap_uid_map_seq(&search_selection(search)->map, hits->items[hits->count - 1].uid);
}

/* Drops the hits that have been expunged, and returns the numbers of the others, for free(). */
static uint32_t *number_hits(struct search *search)
{
	uint32_t *numbers = xcalloc(search->hits.count, sizeof(*numbers));
	size_t kept = 0;

	for (size_t i = 0; i < search->hits.count; i++) {
		numbers[kept] = number_of(search, search->hits.items[i].uid);
		if (numbers[kept] != 0)
			search->hits.items[kept++] = search->hits.items[i];
		else
			buf_free(&search->hits.items[i].facts);
	}
	search->hits.count = kept;
	return numbers;
}

/* On a thread. A message whose facts are not known has empty ones. */
static void put_in_order(void *data)
{
	struct order *order = data;
	size_t count = order->hits.count;
	struct imap_sortable *messages = xcalloc(count, sizeof(*messages));

	for (size_t i = 0; i < count; i++) {
		messages[i].number = order->numbers[i];
		messages[i].arrival = order->hits.items[i].arrival;
		imap_facts_read(buf_slice(&order->hits.items[i].facts), &messages[i].facts);
	}
	if (order->verb == IMAP_VERB_THREAD) {
		imap_thread_write(order->algorithm, messages, count, &order->threads);
	} else {
		imap_sort(&order->criteria, messages, count);
		for (size_t i = 0; i < count; i++)
			order->numbers[i] = messages[i].number;
	}
	free(messages);
}

static void free_order(void *data)
{
	struct order *order = data;

	search_hits_free(&order->hits);
	buf_free(&order->threads);
	free(order->numbers);
	free(order);
}

static void start_ordering(struct search *search)
{
	struct order *order = xcalloc(1, sizeof(*order));

	order->verb = search->request.verb;
	order->criteria = search->request.criteria;
	order->algorithm = search->request.algorithm;
	order->numbers = number_hits(search);
	order->last_seq = last_seq(search);
	order->hits = search->hits;
	search->hits = (search_hits){0};
	offload_free(search->ordering);
	search->ordering = offload_start(search->task.session, put_in_order, free_order, order);
}

/* What the result tells of the hits besides their numbers: their MODSEQ, and "$". */
static void weigh_hits(struct search *search, struct imap_search_result *result)
{
	const struct imap_search_request *request = &search->request;
	bool saves = (request->returns & IMAP_RETURN_SAVE) != 0;

	search_forget_saved(search);
	for (size_t i = 0; (saves || request->program.has_modseq) && i < search->hits.count; i++) {
		const struct search_hit *hit = &search->hits.items[i];

		if (!imap_search_reports(request->returns, result, number_of(search, hit->uid)))
			continue;
		if (request->program.has_modseq)
			result->modseq = MAX_OF(result->modseq, hit->modseq);
		if (saves)
			imap_seqset_add(&search_selection(search)->saved, hit->uid);
	}
}

static void write_result(struct search *search, const uint32_t *numbers)
{
	struct imap_search_result result = {
		.tag = search->task.command->parsed.tag,
		.by_uid = search->task.command->parsed.by_uid,
		.numbers = numbers,
		.count = search->hits.count,
	};

	weigh_hits(search, &result);
	imap_search_result_write(&search->request, &result, reply_output(search->task.session));
}

static void write_unordered(struct search *search)
{
	uint32_t *numbers = number_hits(search);

	write_result(search, numbers);
	free(numbers);
}

/* False until the thread has done its work. */
static bool write_ordered(struct search *search)
{
	struct order *order = search->ordering != NULL ? offload_result(search->ordering) : NULL;

	if (search->ordering == NULL)
		start_ordering(search);
	if (order == NULL)
		return false;
	search->hits = order->hits;
	order->hits = (search_hits){0};
	/* No server should expunge with no command under way (RFC 9051 7.5.1), but one may. */
	if (last_seq(search) != order->last_seq) {
		start_ordering(search);
		return false;
	}
	if (order->verb == IMAP_VERB_THREAD)
		reply_bytes(search->task.session, buf_slice(&order->threads));
	else
		write_result(search, order->numbers);
	return true;
}

/* If some messages could not be examined, the others are still answered, before the NO. */
bool search_answer(struct search *search)
{
	if (!session_may_write(search->task.session, SPEAKER_TASK))
		return false;
	if (search->request.verb == IMAP_VERB_SEARCH)
		write_unordered(search);
	else if (!write_ordered(search))
		return false;
	if (search->failure.text[0] != '\0')
		search_fail(search, search->failure.text);
	else
		task_finish(&search->task, "OK Search completed");
	return true;
}
