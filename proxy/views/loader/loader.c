/* An account's loader as a whole: its life, and what it does each second. */
#include "proxy/views/loader/internal.h"

struct loader *loader_new(struct account *account)
{
	struct loader *loader = xcalloc(1, sizeof(*loader));

	loader->account = account;
	list_init(&loader->feeds);
	list_init(&loader->loads);
	for (size_t i = 0; i < HELD_BUCKETS; i++)
		list_init(&loader->held[i]);
	return loader;
}

void loader_tick(struct loader *loader)
{
	LIST_EACH (link, &loader->feeds) {
		struct feed *feed = CONTAINER_OF(link, struct feed, link);

		ask_tick(feed);
		if (feed->needs.purpose == FEED_FOR_BACKGROUND)
			feed_wake(feed);
	}
	LIST_EACH (link, &loader->loads) {
		struct load *load = CONTAINER_OF(link, struct load, link);

		if (load->grace == 1)
			load_finish(load, NULL);
		else if (load->grace > 0)
			load->grace--;
	}
	loader->prompt_pause -= loader->prompt_pause > 0;
	held_age(loader, 1);
	deferral_run(loader);
	render_tick(loader);
	keep_uses(loader);
}

void loader_flush(struct loader *loader)
{
	keep_uses(loader);
}

void loader_stop(struct loader *loader)
{
	loader->stopped = true;
	LIST_EACH (link, &loader->loads) {
		struct load *load = CONTAINER_OF(link, struct load, link);

		if (load->stage == LOAD_QUEUED || load->stage == LOAD_RENDERING)
			load_finish(load, NULL);
	}
	learning_stop(loader);
	deferral_stop(loader);
	keep_uses(loader);
}

void loader_free(struct loader *loader)
{
	held_age(loader, LOADER_GRACE);
	buf_free(&loader->learning.offers);
	loader_forget_awaited_keys(loader);
	ARRAY_FREE(&loader->used);
	free(loader);
}
