/*
 * What an answer needs from the server beside the matches: the sort keys of ordinary mail, which
 * are then cached, and arrival times and MODSEQs. Like the queries, these never go by UID.
 */
#include "proxy/imapd/search/search.h"

#include "imap/search/date.h"
#include "imap/search/limits.h"
#include "util/log.h"

#define HEADERS_PER_FETCH 256

static int compare_with_hit(const void *key, const void *element)
{
	uint32_t uid = *(const uint32_t *)key;
	const struct search_hit *hit = element;

	return (uid > hit->uid) - (uid < hit->uid);
}

static struct search_hit *find_hit(const struct search *search, uint32_t uid)
{
	if (search->hits.count == 0)
		return NULL;
	return bsearch(&uid, search->hits.items, search->hits.count, sizeof(struct search_hit),
		       compare_with_hit);
}

/* A header that the server leaves out is not remembered as empty: the next sort asks again. */
static void take_header(struct search *search, uint32_t uid, struct slice items, struct slice value)
{
	struct imap_scan scan = imap_scan_start(value);
	struct buf scratch = {0};
	struct slice header;
	struct slice size_text;
	uint64_t size;

	if (search->job == NULL && search->header_uids.count < HEADERS_PER_FETCH &&
	    imap_scan_string(&scan, &scratch, &header) && header.len > 0 &&
	    imap_item_find(items, SLICE("RFC822.SIZE"), &size_text) &&
	    slice_to_u64(size_text, UINT64_MAX, &size)) {
		*ARRAY_PUSH(&search->header_uids) = uid;
		pack_u64(&search->headers, size);
		pack_bytes(&search->headers, slice_head(header, IMAP_SORT_MAX_HEADER));
	}
	buf_free(&scratch);
}

/* The inside of a quoted string, or of parentheses. */
static struct slice inside(struct slice value)
{
	return slice_trim(slice_sub(value, 1, MAX_OF(value.len, 2) - 2));
}

bool search_take_details(struct search *search, const struct imap_response *response)
{
	uint32_t uid = imap_uid_map_uid(&search_selection(search)->map, response->number);
	struct search_hit *hit = find_hit(search, uid);
	struct imap_scan scan = imap_scan_start(response->arguments);
	struct imap_item item;
	bool has_flags = false;

	while (imap_item_next(&scan, &item)) {
		if (slice_is(item.label, "FLAGS"))
			has_flags = true;
		else if (hit == NULL)
			continue;
		else if (slice_is(item.label, "INTERNALDATE"))
			imap_date_time_parse(inside(item.value), &hit->arrival);
		else if (slice_is(item.label, "MODSEQ"))
			slice_to_u64(inside(item.value), INT64_MAX, &hit->modseq);
		else if (slice_starts_with_nocase(item.label, SLICE("BODY[")) &&
			 hit->facts.len == 0)
			take_header(search, uid, response->arguments, item.value);
	}
	return !has_flags;
}

static void fetch_ended(void *context, const struct imap_response *result)
{
	struct search *search = context;

	search->waiting = false;
	if (!imap_response_is_ok(result) && !slice_is(result->code, "EXPUNGEISSUED"))
		error_set(&search->failure, "the server says: %.*s", SLICE_ARG(result->text));
}

/* Frees `numbers`. False if there are none. */
static bool send_fetch(struct search *search, struct imap_seqset *numbers, const char *items)
{
	struct buf text = {0};

	if (imap_seqset_is_empty(numbers))
		return false;
	buf_add_str(&text, "FETCH ");
	imap_seqset_write(numbers, &text);
	buf_printf(&text, " (%s)", items);
	search_send(search, &text, fetch_ended);
	imap_seqset_free(numbers);
	return true;
}

static void keep_facts(struct search *search, struct slice reply)
{
	struct unpack in = unpack_start(reply);
	struct imap_facts facts;
	struct buf kept = {0};

	for (size_t i = 0; i < search->header_uids.count; i++) {
		uint32_t uid = search->header_uids.items[i];
		struct slice packed = unpack_bytes(&in);

		if (!imap_facts_read(packed, &facts)) {
			error_set(&search->failure, "a worker's reply is malformed");
			break;
		}
		buf_set(&find_hit(search, uid)->facts, packed);
		pack_u32(&kept, uid);
		pack_bytes(&kept, packed);
	}
	mailbox_keep_facts(search_selection(search)->mailbox, &kept);
	search->header_uids.count = 0;
}

static void facts_made(void *context, struct job_result *result)
{
	struct search *search = context;

	if (search_job_ended(search, result))
		keep_facts(search, buf_slice(&result->reply));
	session_run(search->task.session);
}

/* Only ordinary mail can lack facts, and the server knows which of that matches. */
bool search_fetch_facts(struct search *search)
{
	struct imap_seqset numbers = {0};
	size_t count = 0;

	if (!imap_search_orders_by_facts(&search->request))
		return true;
	if (search->header_uids.count > 0) {
		search_submit(search, &(struct job_request){.kind = JOB_FACTS,
							    .message = buf_take(&search->headers),
							    .urgent = true,
							    .done = facts_made});
		return false;
	}
	while (search->cursor < search->hits.count && count < HEADERS_PER_FETCH) {
		const struct search_hit *hit = &search->hits.items[search->cursor++];

		if (hit->facts.len == 0)
			count += imap_uid_map_add_to(&search_selection(search)->map, hit->uid,
						     false, &numbers);
	}
	return !send_fetch(search, &numbers,
			   "RFC822.SIZE BODY.PEEK[HEADER.FIELDS (" IMAP_FACTS_ORDER_FIELDS ")]");
}

static bool has_undated_hit(const struct search *search)
{
	struct imap_facts facts;

	for (size_t i = 0; i < search->hits.count; i++) {
		if (!imap_facts_read(buf_slice(&search->hits.items[i].facts), &facts) ||
		    facts.date == 0)
			return true;
	}
	return false;
}

/* An undated rendered candidate counts whether or not it matches. */
static bool wants_arrival(const struct search *search)
{
	const struct imap_search_request *request = &search->request;

	if (imap_sort_uses(&request->criteria, IMAP_SORT_ARRIVAL))
		return true;
	return (request->verb == IMAP_VERB_THREAD ||
		imap_sort_uses(&request->criteria, IMAP_SORT_DATE)) &&
	       (search->met_undated || has_undated_hit(search));
}

/* One range over all the candidates, so that the request shows nothing of the matches. */
static void span_candidates(const struct search *search, struct imap_seqset *numbers)
{
	uint32_t first = 0;
	uint32_t last = 0;

	for (size_t i = 0; i < search->candidates.count; i++) {
		uint32_t seq = imap_uid_map_seq(&search_selection(search)->map,
						search->candidates.items[i]);

		first = first != 0 ? first : seq;
		last = MAX_OF(last, seq);
	}
	if (first != 0)
		imap_seqset_add_range(numbers, first, last);
}

bool search_fetch_numbers(struct search *search)
{
	static const char *const items[2][2] = {{NULL, "MODSEQ"},
						{"INTERNALDATE", "INTERNALDATE MODSEQ"}};
	struct imap_seqset numbers = {0};

	if (search->cursor++ > 0)
		return true;

	const char *wanted = items[wants_arrival(search)][search->request.program.has_modseq];

	if (wanted != NULL)
		span_candidates(search, &numbers);
	return !send_fetch(search, &numbers, wanted);
}
