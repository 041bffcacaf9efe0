/*
 * A client that waits for a long list does not wait for the search index too. If the cache has
 * room for the views, their entries are made from there once the client has its answer. A view that
 * this misses, as when the proxy stops, gets its entry from the next search or sync (indexing.c).
 */
#include "proxy/views/loader/internal.h"
#include "store/index.h"

/* The loop reads about so much for one job. */
#define JOB_BYTES (512 * KIB)

/* Whether more than so many quarters of the cache have been filled since that view. */
static bool lies_back(const struct loader *loader, size_t view, unsigned int quarters)
{
	const struct deferral *deferral = &loader->deferral;

	return view < deferral->views.count &&
	       deferral->cached_bytes > deferral->views.items[view].cached_before +
						loader->account->user->cache_size / 4 * quarters;
}

/* To wait longer might cost the views, and so a download. */
static bool is_pressing(const struct loader *loader)
{
	return lies_back(loader, 0, 2);
}

/* Mail comes faster than it is indexed, and is about to push out the next view. */
static bool is_overtaken(const struct loader *loader)
{
	return lies_back(loader, loader->deferral.next, 3);
}

static bool may_defer(const struct load *load)
{
	if (!load->loader->account->user->search_index || is_pressing(load->loader))
		return false;
	LIST_EACH (link, &load->slots) {
		const struct feed *feed = CONTAINER_OF(link, struct slot, link)->feed;

		if (feed->needs.purpose != FEED_FOR_CLIENT || feed->needs.index ||
		    feed->needs.extent < LOADER_DEFERRING_EXTENT ||
		    feed_room(feed) != STORE_ROOM_ANY)
			return false;
	}
	return true;
}

/* The original and the view count from now on, since nothing could stop them afterwards. */
void deferral_plan(struct load *load)
{
	struct deferral *deferral = &load->loader->deferral;

	load->defers_entry = may_defer(load);
	load->cached_before = deferral->cached_bytes;
	deferral->cached_bytes += 2 * load->size;
}

void deferral_note(const struct load *load, const struct held_view *view, bool has_entry)
{
	struct loader *loader = load->loader;
	struct deferral *deferral = &loader->deferral;

	if (load->defers_entry && !has_entry && view->bytes.len < LOADER_MAX_DEFERRED_VIEW &&
	    !loader->stopped) {
		/* The work goes on after the client has left. */
		if (deferral->views.count == 0)
			account_ref(loader->account);
		*ARRAY_PUSH(&deferral->views) =
			(struct deferred_view){view->id, load->cached_before};
	}
	/* The view's size was a guess. */
	deferral->cached_bytes = deferral->cached_bytes - load->size + view->bytes.len;
}

void deferral_stop(struct loader *loader)
{
	struct deferral *deferral = &loader->deferral;

	if (deferral->views.count == 0)
		return;
	indexing_free(&deferral->indexing);
	ARRAY_FREE(&deferral->views);
	deferral->next = 0;
	account_unref(loader->account);
}

static void add_view(struct store_user *user, int64_t view, struct bundle *bundle)
{
	struct buf *views = &bundle->request.message;
	size_t start = views->len;
	struct error ignored;

	if (store_index_find(user, view, &ignored) == STORE_MISSING &&
	    store_blob_get(user, view, STORE_BLOB_VIEW, 0, SIZE_MAX, views, &ignored) ==
		    STORE_FOUND)
		bundle_list(bundle, view, views->len - start);
}

/* What has failed once, such as a full disk, would fail for the rest too. */
static void on_indexed(struct indexing *indexing, const struct error *failure)
{
	struct account *account = account_ref(indexing->account);

	if (failure != NULL)
		deferral_stop(account->loader);
	else
		deferral_run(account->loader);
	render_schedule(account->loader);
	account_unref(account);
}

void deferral_run(struct loader *loader)
{
	struct deferral *deferral = &loader->deferral;
	struct account *account = loader->account;
	struct bundle *bundle = &deferral->indexing.bundle;
	size_t end = MIN_OF(deferral->views.count, deferral->next + LOADER_LOOKAHEAD);

	if (indexing_is_busy(&deferral->indexing) ||
	    (loader_keeps_client_waiting(loader) && !is_pressing(loader)))
		return;
	if (deferral->next == end || account->retired || !account->user->search_index) {
		deferral_stop(loader);
		return;
	}
	while (deferral->next < end && bundle->request.message.len < JOB_BYTES)
		add_view(loader_store(loader), deferral->views.items[deferral->next++].id, bundle);
	if (bundle->views.count > 0)
		indexing_start(&deferral->indexing, account, on_indexed);
}

bool deferral_make_way(struct loader *loader)
{
	if (is_overtaken(loader))
		deferral_run(loader);
	return !is_overtaken(loader);
}
