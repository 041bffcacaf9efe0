/*
 * A view gets its entry in the search index as it is rendered. This is for the others: those that
 * were rendered before there was an index, or have too much text for that. A feed that needs the
 * index has their entries made and written after each batch, before it lets go of that.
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

/* A command that has had the views themselves has its answer without the index. */
static void end_work(void *context, const struct error *failure)
{
	struct feed *feed = context;

	feed->indexing.write = NULL;
	ARRAY_FREE(&feed->indexing.bundle.views);
	if (failure != NULL)
		log_warning("user %s: cannot index mail: %s", feed->loader->account->user->name,
			    failure->text);
	if (failure != NULL && !feed->needs.view && feed_failure(feed) == NULL)
		error_set(&feed->failure, "Cannot index mail: %s", failure->text);
	feed_wake(feed);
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
	struct feed *feed = context;
	struct indexing *indexing = &feed->indexing;
	struct entries_write *own;

	indexing->job = NULL;
	if (result->outcome != JOB_DONE) {
		end_work(feed, &result->error);
	} else if (!has_entries(buf_slice(&result->reply), indexing->bundle.views.count)) {
		end_work(feed, &(struct error){"a worker's reply is malformed"});
	} else {
		own = write_new(feed->loader->account, &ops, sizeof(*own));
		own->views = indexing->bundle.views;
		own->entries = buf_take(&result->reply);
		own->write.goal = own->entries.len;
		indexing->bundle.views = (view_ids){0};
		indexing->write = write_submit(&own->write, end_work, feed);
	}
}

bool indexing_run(struct feed *feed)
{
	struct indexing *indexing = &feed->indexing;
	struct bundle *bundle = &indexing->bundle;

	if (!feed->needs.index)
		return true;
	if (indexing->job != NULL || indexing->write != NULL)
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
	bundle->request.kind = JOB_INDEX;
	bundle->request.done = on_entries_made;
	bundle->request.context = feed;
	indexing->job = account_submit(feed->loader->account, &bundle->request);
	return false;
}

void indexing_free(struct indexing *indexing)
{
	if (indexing->job != NULL)
		job_cancel(indexing->job);
	write_abandon(indexing->write);
	bundle_free(&indexing->bundle);
}
