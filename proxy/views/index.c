/* A query goes through the filters in the loop, and has workers read the texts that they leave. */
#include "proxy/views/index.h"

#include "imap/search/entry.h"
#include "store/index.h"
#include "store/limits.h"
#include "util/pack.h"

/* How long a query keeps the loop, give or take one segment or one step of a text. */
#define TURN_NS (2 * 1000 * 1000)
/* A job takes no further text once it has so many bytes. */
#define JOB_BYTES (256 * KIB)
/* So that workers are not idle while the loop reads. */
#define MAX_JOBS 4
#define NO_ITEM UINT32_MAX

_Static_assert(IMAP_FILTER_BANDS == STORE_FILTER_BANDS, "the store cuts a filter into its bands");

enum query_stage {
	QUERY_SIEVING,
	QUERY_READING,
	QUERY_CLEARING, /* it has met damage */
	QUERY_OVER,
};

/* The items of one view share their answer, which the first in their chain has. */
struct item {
	int64_t view;
	uint32_t next; /* in its bucket's chain */
	uint32_t matches_len;
	size_t matches_offset;
	bool is_covered;
};

typedef ARRAY(uint32_t) item_numbers;

/* One JOB_SCAN. */
struct reading {
	struct index_query *query;
	struct job *job; /* NULL if this one is free */
	item_numbers items;
};

struct index_query {
	struct account *account;
	struct index_asker asker;
	enum query_stage stage;
	struct error failure; /* its text is empty until there is one */

	struct item *items;
	uint32_t *buckets; /* by the low bits of a view's ID, which mostly follow each other */
	size_t bucket_mask;
	struct buf matches;

	struct imap_sieve sieve;
	struct store_filter_pass pass;
	item_numbers unsure; /* whose texts have to be read */

	struct buf terms;
	size_t next_unsure;
	size_t text_done;	    /* how much of that one's text has been read */
	struct job_request request; /* the next job so far, */
	item_numbers requested;	    /* and its items */
	struct reading readings[MAX_JOBS];
	struct write *clearing;
};

static bool run_clear(struct write *write, struct store_user *user, struct error *error_r)
{
	bool more;

	if (!store_index_clear(user, &more, error_r))
		return false;
	write->progress = more ? 0 : write->goal;
	return true;
}

static struct write *clear(struct account *account, write_callback *callback, void *context)
{
	static const struct write_ops ops = {"remove the search index", run_clear, NULL, true};
	struct write *write = write_new(account, &ops, sizeof(*write));

	write->goal = 1;
	return write_submit(write, callback, context);
}

void index_configure(struct account *account)
{
	struct error ignored;

	if (!account->user->search_index &&
	    store_index_find_any(account->store_user, &ignored) == STORE_FOUND)
		clear(account, NULL, NULL);
}

bool index_put(struct store_user *user, int64_t view, struct slice entry, size_t *done,
	       struct error *error_r)
{
	struct imap_entry parts;
	bool written;

	imap_entry_read(entry, &parts);
	written = store_index_put(user, &(struct store_entry){view, parts.filter, parts.text}, done,
				  error_r);
	if (*done == parts.text.len)
		*done = entry.len;
	return written;
}

/* The first item of the view from this one on in the chain, or NO_ITEM. */
static uint32_t find_from(const struct index_query *query, uint32_t item, int64_t view)
{
	while (item != NO_ITEM && query->items[item].view != view)
		item = query->items[item].next;
	return item;
}

static uint32_t find(const struct index_query *query, int64_t view)
{
	return find_from(query, query->buckets[(uint64_t)view & query->bucket_mask], view);
}

void index_query_add(struct index_query *query, size_t item, int64_t view)
{
	uint32_t *bucket = &query->buckets[(uint64_t)view & query->bucket_mask];

	query->items[item] = (struct item){.view = view, .next = *bucket};
	*bucket = (uint32_t)item;
}

static bool wants_filter(struct store_filter_pass *pass, int64_t view)
{
	const struct index_query *query = CONTAINER_OF(pass, struct index_query, pass);
	uint32_t item = find(query, view);

	return item != NO_ITEM && !query->items[item].is_covered;
}

static void take_filter(struct store_filter_pass *pass, int64_t view,
			const char *const bands[STORE_FILTER_BANDS], size_t band_size)
{
	struct index_query *query = CONTAINER_OF(pass, struct index_query, pass);
	imap_key_set possible = imap_sieve_pass(&query->sieve, bands, band_size);
	uint32_t first = find(query, view);

	query->items[first].is_covered = true;
	for (uint32_t item = first; possible != 0 && item != NO_ITEM;
	     item = find_from(query, query->items[item].next, view)) {
		if (query->asker.needs_text(query->asker.context, item, possible)) {
			*ARRAY_PUSH(&query->unsure) = first;
			break;
		}
	}
}

struct index_query *index_query_new(struct account *account, const struct imap_program *program,
				    size_t count, const struct index_asker *asker)
{
	struct index_query *query = xcalloc(1, sizeof(*query));
	size_t buckets = 1;

	while (buckets < count)
		buckets *= 2;
	query->account = account;
	query->asker = *asker;
	query->items = xcalloc(count + 1, sizeof(*query->items));
	query->buckets = xmalloc(buckets * sizeof(*query->buckets));
	memset(query->buckets, 0xff, buckets * sizeof(*query->buckets));
	query->bucket_mask = buckets - 1;
	imap_sieve_init(&query->sieve, program);
	query->pass = (struct store_filter_pass){query->sieve.bands, wants_filter, take_filter, 0};
	imap_text_terms_pack(program, &query->terms);
	return query;
}

static void stop_readings(struct index_query *query)
{
	for (struct reading *reading = query->readings; reading < query->readings + MAX_JOBS;
	     reading++) {
		if (reading->job != NULL)
			job_cancel(reading->job);
		reading->job = NULL;
		ARRAY_FREE(&reading->items);
	}
}

void index_query_free(struct index_query *query)
{
	if (query == NULL)
		return;
	stop_readings(query);
	write_abandon(query->clearing);
	ARRAY_FREE(&query->requested);
	buf_free(&query->request.args);
	buf_free(&query->request.message);
	buf_free(&query->terms);
	ARRAY_FREE(&query->unsure);
	imap_sieve_free(&query->sieve);
	buf_free(&query->matches);
	free(query->buckets);
	free(query->items);
	free(query);
}

static void fail(struct index_query *query, const char *cause)
{
	stop_readings(query);
	error_set(&query->failure, "%s", cause);
	query->stage = QUERY_OVER;
}

static void on_cleared(void *context, const struct error *failure)
{
	struct index_query *query = context;

	query->clearing = NULL;
	query->stage = QUERY_OVER;
	if (failure != NULL)
		fail(query, failure->text);
	query->asker.wake(query->asker.context);
}

/*
 * A text is read because it may match. To mend that one alone, by a download, would tell the server
 * so. Hence the whole index goes, wherever the damage is.
 */
static void meet_damage(struct index_query *query)
{
	log_warning("user %s: the search index is damaged, and is being rebuilt",
		    query->account->user->name);
	stop_readings(query);
	query->bucket_mask = 0;
	query->buckets[0] = NO_ITEM;
	query->stage = QUERY_CLEARING;
	query->clearing = clear(query->account, on_cleared, query);
}

static bool take_matches(struct reading *reading, struct slice reply)
{
	struct index_query *query = reading->query;
	struct unpack in = unpack_start(reply);

	for (size_t i = 0; i < reading->items.count; i++) {
		struct item *item = &query->items[reading->items.items[i]];
		struct slice matches = unpack_bytes(&in);

		item->matches_offset = query->matches.len;
		item->matches_len = (uint32_t)matches.len;
		buf_add(&query->matches, matches);
	}
	return unpack_done(&in);
}

static void on_read(void *context, struct job_result *result)
{
	struct reading *reading = context;
	struct index_query *query = reading->query;

	reading->job = NULL;
	if (result->outcome != JOB_DONE)
		fail(query, result->error.text);
	else if (!take_matches(reading, buf_slice(&result->reply)))
		meet_damage(query);
	ARRAY_FREE(&reading->items);
	query->asker.wake(query->asker.context);
}

static size_t count_jobs(const struct index_query *query)
{
	size_t count = 0;

	for (size_t i = 0; i < MAX_JOBS; i++)
		count += query->readings[i].job != NULL;
	return count;
}

static void submit(struct index_query *query)
{
	struct reading *reading = query->readings;

	while (reading->job != NULL)
		reading++;
	query->request.kind = JOB_SCAN;
	query->request.urgent = true;
	query->request.done = on_read;
	query->request.context = reading;
	*reading = (struct reading){query, account_submit(query->account, &query->request),
				    query->requested};
	query->request = (struct job_request){0};
	query->requested = (item_numbers){0};
}

/* Reads one more step of a text into the next job, and submits that if it is due. */
static enum store_index_step read_text(struct index_query *query, struct store_index_reader *reader,
				       struct error *error_r)
{
	uint32_t item = query->unsure.items[query->next_unsure];
	struct buf *texts = &query->request.message;
	size_t start = texts->len - query->text_done;
	enum store_index_step step;

	if (query->request.args.len == 0) {
		pack_bytes(&query->request.args, buf_slice(&query->terms));
		buf_reserve(texts, JOB_BYTES + JOB_BYTES / 8);
	}
	step = store_index_read_text(reader, query->items[item].view, &query->text_done, texts,
				     error_r);
	if (step != STORE_INDEX_END)
		return step;
	/* A view that has gone has been expunged, and is left with no matches. */
	buf_truncate(texts, start + query->text_done);
	if (query->text_done > 0) {
		pack_u64(&query->request.args, query->text_done);
		*ARRAY_PUSH(&query->requested) = item;
	}
	query->text_done = 0;
	if (++query->next_unsure == query->unsure.count || texts->len >= JOB_BYTES)
		submit(query);
	return STORE_INDEX_MORE;
}

static bool can_read(const struct index_query *query)
{
	return query->stage == QUERY_SIEVING ||
	       (query->stage == QUERY_READING && query->next_unsure < query->unsure.count &&
		count_jobs(query) < MAX_JOBS);
}

static void read_step(struct index_query *query, struct store_index_reader *reader)
{
	struct error error;

	switch (query->stage == QUERY_SIEVING
			? store_index_read_filters(reader, &query->pass, &error)
			: read_text(query, reader, &error)) {
	case STORE_INDEX_FAILED:
		fail(query, error.text);
		break;
	case STORE_INDEX_DAMAGED:
		meet_damage(query);
		break;
	case STORE_INDEX_MORE:
		break;
	case STORE_INDEX_END:
		query->stage = QUERY_READING;
		break;
	}
}

static void read_turn(struct index_query *query)
{
	uint64_t end = uv_hrtime() + TURN_NS;
	struct error error;
	struct store_index_reader *reader = store_index_start(query->account->store_user, &error);

	if (reader == NULL) {
		fail(query, error.text);
		return;
	}
	do
		read_step(query, reader);
	while (can_read(query) && uv_hrtime() < end);
	store_index_end(reader);
}

bool index_query_run(struct index_query *query)
{
	if (can_read(query))
		read_turn(query);
	if (can_read(query))
		query->asker.wake(query->asker.context);
	else if (query->stage == QUERY_READING && count_jobs(query) == 0)
		query->stage = QUERY_OVER;
	return query->stage == QUERY_OVER;
}

const char *index_query_failure(const struct index_query *query)
{
	return query->failure.text[0] != '\0' ? query->failure.text : NULL;
}

bool index_query_covers(const struct index_query *query, int64_t view)
{
	uint32_t item = find(query, view);

	return item != NO_ITEM && query->items[item].is_covered;
}

struct slice index_query_matches(const struct index_query *query, int64_t view)
{
	const struct item *item = &query->items[find(query, view)];

	return slice_sub(buf_slice(&query->matches), item->matches_offset, item->matches_len);
}
