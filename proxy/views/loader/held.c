/* The views that are whole in memory, by ID. */
#include "proxy/views/loader/internal.h"

static struct list *bucket_of(struct loader *loader, int64_t id)
{
	return &loader->held[(uint64_t)id % HELD_BUCKETS];
}

struct held_view *held_new(struct loader *loader, int64_t id, struct buf *bytes)
{
	struct held_view *held = xmalloc(sizeof(*held));

	*held = (struct held_view){.id = id, .bytes = buf_take(bytes), .references = 1};
	list_append(bucket_of(loader, id), &held->link);
	return held;
}

struct held_view *held_find(struct loader *loader, int64_t id)
{
	LIST_EACH (link, bucket_of(loader, id)) {
		struct held_view *held = CONTAINER_OF(link, struct held_view, link);

		if (held->id == id)
			return held;
	}
	return NULL;
}

void held_unref(struct held_view *held)
{
	if (held == NULL || --held->references > 0)
		return;
	list_remove(&held->link);
	buf_free(&held->bytes);
	free(held);
}

static void age(struct held_view *held, unsigned int seconds)
{
	if (held->lingers > seconds) {
		held->lingers -= seconds;
	} else if (held->lingers > 0) {
		held->lingers = 0;
		held_unref(held);
	}
}

void held_age(struct loader *loader, unsigned int seconds)
{
	for (size_t i = 0; i < HELD_BUCKETS; i++) {
		LIST_EACH (link, &loader->held[i])
			age(CONTAINER_OF(link, struct held_view, link), seconds);
	}
}

static void make_room_to_linger(struct loader *loader)
{
	struct held_view *oldest = NULL;
	size_t count = 0;

	for (size_t i = 0; i < HELD_BUCKETS; i++) {
		LIST_EACH (link, &loader->held[i]) {
			struct held_view *held = CONTAINER_OF(link, struct held_view, link);

			count += held->lingers > 0;
			if (held->lingers > 0 &&
			    (oldest == NULL || held->lingers < oldest->lingers))
				oldest = held;
		}
	}
	if (oldest != NULL && count >= LOADER_MAX_LINGERING)
		age(oldest, LOADER_GRACE);
}

void held_linger(struct loader *loader, struct held_view *held)
{
	if (held->lingers == 0) {
		make_room_to_linger(loader);
		held->references++;
	}
	held->lingers = LOADER_GRACE;
}
