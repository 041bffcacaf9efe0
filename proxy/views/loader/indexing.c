/*
 * Most views get their entry in the search index as they are rendered, or from deferral.c. A feed
 * that needs the index has the others' made and written after each batch, before it lets go of
 * that.
 */
#include "imap/search/entry.h"
#include "proxy/views/index.h"
#include "proxy/views/loader/internal.h"
#include "store/index.h"
#include "util/pack.h"

/* The reply of JOB_INDEX, of which `progress` counts the bytes that are written. */
struct entries_write {
	struct write write;
	view_ids views;
	struct buf entries;
};

/* If the store fails, so will whatever is done about the answer, and report it. */
static bool lacks_entry(const void *context, int64_t view)
{
	const struct feed *feed = context;
	struct error ignored;

	return feed->needs.index && feed->loader->account->user->search_index &&
	       store_index_find(loader_store(feed->loader), view, &ignored) != STORE_FOUND;
}

bool feed_wants_view(const struct feed *feed, int64_t view)
{
	if (feed->needs.answered != NULL && index_query_covers(feed->needs.answered, view))
		return false;
	return feed->needs.view || lacks_entry(feed, view);
}

static bool run_entries(struct write *write, struct store_user *user, struct error *error_r)
{
	struct entries_write *own = (struct entries_write *)write;
	struct unpack in = unpack_start(buf_slice(&own->entries));
	size_t limit = write->progress + STORE_STEP_BYTES;

	for (size_t i = 0; i < own->views.count; i++) {
		struct slice entry = unpack_bytes(&in);
		size_t start = (size_t)(entry.data - own->entries.data);
		size_t done = write->progress > start ? write->progress - start : 0;

		if (done >= entry.len)
			continue;
		if (!index_put(user, own->views.items[i], entry, &done, error_r))
			return false;
		write->progress = start + done;
		if (done < entry.len || write->progress >= limit)
			break;
	}
	return true;
}

static void free_entries(struct write *write, const struct error *failure)
{
	struct entries_write *own = (struct entries_write *)write;

	(void)failure;
	ARRAY_FREE(&own->views);
	buf_free(&own->entries);
}

static void end_work(void *context, const struct error *failure)
{
	struct indexing *indexing = context;

	indexing->write = NULL;
	ARRAY_FREE(&indexing->bundle.views);
	if (failure != NULL)
		log_warning("user %s: cannot index mail: %s", indexing->account->user->name,
			    failure->text);
	indexing->ended(indexing, failure);
}

static bool has_entries(struct slice reply, size_t count)
{
	struct unpack in = unpack_start(reply);
	struct imap_entry entry;

	for (size_t i = 0; i < count; i++) {
		if (!imap_entry_read(unpack_bytes(&in), &entry))
			return false;
	}
	return unpack_done(&in);
}

static void on_entries_made(void *context, struct job_result *result)
{
	static const struct write_ops ops = {NULL, run_entries, free_entries, false};
	struct indexing *indexing = context;
	struct entries_write *own;

	indexing->job = NULL;
	if (result->outcome != JOB_DONE) {
		end_work(indexing, &result->error);
	} else if (!has_entries(buf_slice(&result->reply), indexing->bundle.views.count)) {
		end_work(indexing, &(struct error){"a worker's reply is malformed"});
	} else if (!indexing->account->user->search_index) {
		/* A reload has removed the index meanwhile. */
		end_work(indexing, NULL);
	} else {
		own = write_new(indexing->account, &ops, sizeof(*own));
		own->views = indexing->bundle.views;
		own->entries = buf_take(&result->reply);
		own->write.goal = own->entries.len;
		indexing->bundle.views = (view_ids){0};
		indexing->write = write_submit(&own->write, end_work, indexing);
	}
}

void indexing_start(struct indexing *indexing, struct account *account,
		    void (*ended)(struct indexing *indexing, const struct error *failure))
{
	struct job_request *request = &indexing->bundle.request;

	indexing->account = account;
	indexing->ended = ended;
	request->kind = JOB_INDEX;
	request->done = on_entries_made;
	request->context = indexing;
	indexing->job = account_submit(account, request);
}

bool indexing_is_busy(const struct indexing *indexing)
{
	return indexing->job != NULL || indexing->write != NULL;
}

/* A command that has had the views themselves has its answer without the index. */
static void on_batch_indexed(struct indexing *indexing, const struct error *failure)
{
	struct feed *feed = CONTAINER_OF(indexing, struct feed, indexing);

	if (failure != NULL && !feed->needs.view && feed_failure(feed) == NULL)
		error_set(&feed->failure, "Cannot index mail: %s", failure->text);
	feed_wake(feed);
}

bool indexing_run(struct feed *feed)
{
	struct indexing *indexing = &feed->indexing;
	struct bundle *bundle = &indexing->bundle;

	if (!feed->needs.index)
		return true;
	if (indexing_is_busy(indexing))
		return false;
	if (!bundle_fill(bundle, (struct feed_batch){feed->batch.items, feed->batch.count},
			 lacks_entry, feed)) {
		feed_wake(feed);
		return false;
	}
	if (bundle->views.count == 0) {
		bundle_free(bundle);
		return true;
	}
	indexing_start(indexing, feed->loader->account, on_batch_indexed);
	return false;
}

void indexing_free(struct indexing *indexing)
{
	if (indexing->job != NULL)
		job_cancel(indexing->job);
	write_abandon(indexing->write);
	bundle_free(&indexing->bundle);
	*indexing = (struct indexing){0};
}
