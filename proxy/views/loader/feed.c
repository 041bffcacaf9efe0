/* A feed's slots: admitting messages, and starting them as far as the window allows. */
#include "proxy/views/changes.h"
#include "proxy/views/loader/internal.h"

/* What a message of unknown size, and any message at least, counts for in the window. */
#define GUESSED_SIZE (64 * KIB)
#define LEAST_SIZE (8 * KIB)
/* Room for the lookahead, and for the probes that run ahead of that. */
#define RING_SIZE (2 * LOADER_LOOKAHEAD)

struct feed *feed_new(struct mailbox *mailbox, struct feed_source *source, imap_uids *uids,
		      const struct feed_needs *needs)
{
	struct feed *feed = xcalloc(1, sizeof(*feed));

	feed->loader = mailbox->account->loader;
	feed->mailbox = mailbox_ref(mailbox);
	feed->source = source;
	feed->needs = *needs;
	feed->needs.extent = MAX_OF(needs->extent, uids->count);
	feed->uids = *uids;
	*uids = (imap_uids){0};
	feed->ring_size = MIN_OF(feed->uids.count + 1, RING_SIZE);
	feed->ring = xcalloc(feed->ring_size, sizeof(*feed->ring));
	feed->probe_size = FIRST_PROBE;
	for (size_t i = 0; i < feed->uids.count; i++)
		feed->unexamined += mailbox_state(mailbox, feed->uids.items[i]) == MESSAGE_UNKNOWN;
	feed->unadmitted = feed->unexamined;
	mailbox->account->sync_total += feed->unexamined;
	list_init(&feed->asks);
	list_append(&feed->loader->feeds, &feed->link);
	return feed;
}

void feed_free(struct feed *feed)
{
	if (feed == NULL)
		return;
	list_remove(&feed->link);
	ask_free_all(feed);
	indexing_free(&feed->indexing);
	deliver_free(feed);
	for (size_t i = feed->released; i < feed->admitted; i++)
		slot_release(feed_slot(feed, i));
	render_schedule(feed->loader);
	learning_run(feed->loader);
	mailbox_write_ordinary(feed->mailbox);
	feed->mailbox->account->sync_total -= feed->unexamined;
	mailbox_close(feed->mailbox);
	ARRAY_FREE(&feed->uids);
	free(feed->ring);
	free(feed);
}

const char *feed_failure(const struct feed *feed)
{
	return feed->failure.text[0] != '\0' ? feed->failure.text : NULL;
}

size_t feed_work_left(const struct feed *feed)
{
	return feed->waiting + MIN_OF(feed->unadmitted, feed->uids.count - feed->admitted);
}

bool loader_keeps_client_waiting(const struct loader *loader)
{
	LIST_EACH (link, &loader->feeds) {
		const struct feed *feed = CONTAINER_OF(link, struct feed, link);

		if (feed->needs.purpose == FEED_FOR_CLIENT && feed->waiting > 0 &&
		    feed->stalled == 0)
			return true;
	}
	return false;
}

bool feed_is_yielding(const struct feed *feed)
{
	if (feed->needs.purpose != FEED_FOR_BACKGROUND)
		return false;
	LIST_EACH (link, &feed->loader->account->accounts->all) {
		if (loader_keeps_client_waiting(CONTAINER_OF(link, struct account, link)->loader))
			return true;
	}
	return false;
}

bool feed_is_swamped(const struct feed *feed)
{
	return feed->waiting > 1 && feed->unrendered > LOADER_OVERRUN;
}

/*
 * A scan that would take most of the cache pushes out nothing that a person has asked for. A
 * listing leaves its latest mail, which is what will be read next; a scan of bodies has had what it
 * wants.
 */
enum store_room feed_room(const struct feed *feed)
{
	/* Each message is there as its original and as its view. */
	uint64_t each = 2 * feed->started_bytes / MAX_OF(feed->started, 1);

	if (feed->needs.extent == 1 ||
	    each * feed->needs.extent <= feed->mailbox->account->user->cache_size / 4 * 3)
		return STORE_ROOM_ANY;
	return feed->needs.view || feed->needs.index ? STORE_ROOM_FREE : STORE_ROOM_SPARE;
}

static void set_share(struct slot *slot, size_t size)
{
	slot->feed->window -= slot->share;
	slot->share = (uint32_t)MIN_OF(size, LOADER_MAX_DOWNLOAD);
	slot->feed->window += slot->share;
}

static void set_unrendered(struct slot *slot, size_t size)
{
	slot->feed->unrendered -= slot->unrendered;
	slot->unrendered = (uint32_t)size;
	slot->feed->unrendered += size;
}

static bool is_started(const struct slot *slot)
{
	return slot->index < slot->feed->started;
}

void slot_follow_load(struct slot *slot)
{
	struct feed *feed = slot->feed;
	const struct load *load = slot->load;
	bool waits_for_worker = load->stage >= LOAD_SAVING && load->stage <= LOAD_RENDERING;

	if (load->stage == LOAD_PROBING)
		feed->next_probe = MIN_OF(feed->next_probe, slot->index);
	else if (load->stage == LOAD_DOWNLOADING || load->stage == LOAD_READING)
		feed->next_download = MIN_OF(feed->next_download, slot->index);
	else if (load->stage == LOAD_QUEUED)
		feed->next_render = MIN_OF(feed->next_render, slot->index);
	if (is_started(slot))
		set_share(slot, load->size > 0 ? MAX_OF(load->size, LEAST_SIZE) : GUESSED_SIZE);
	if (load->stage < LOAD_SAVING || feed_is_swamped(feed))
		feed_wake(feed);
	set_unrendered(slot, waits_for_worker ? load->size : 0);
}

void slot_hold(struct slot *slot, struct held_view *held)
{
	struct held_view *former = slot->held;

	slot->held = held;
	if (held != NULL) {
		held->references++;
		slot->feed->kept += held->bytes.len;
	}
	if (former != NULL)
		slot->feed->kept -= former->bytes.len;
	held_unref(former);
	set_share(slot, held != NULL ? MAX_OF(held->bytes.len, LEAST_SIZE) : 0);
}

void slot_release(struct slot *slot)
{
	load_leave(slot);
	set_unrendered(slot, 0);
	slot_hold(slot, NULL);
}

static void settle(struct slot *slot, enum slot_stage stage)
{
	slot_release(slot);
	slot->stage = stage;
}

void slot_lose(struct slot *slot)
{
	settle(slot, SLOT_GONE);
	feed_wake(slot->feed);
}

void slot_fail(struct slot *slot, const char *cause)
{
	struct feed *feed = slot->feed;

	if (feed->failure.text[0] == '\0') {
		error_set(&feed->failure, "Cannot open the message with UID %u: %s", slot->uid,
			  cause);
		log_write(feed->needs.purpose == FEED_FOR_CLIENT ||
					  feed->needs.purpose == FEED_FOR_BACKGROUND
				  ? LOG_LEVEL_WARNING
				  : LOG_LEVEL_DEBUG,
			  "user %s: UID %u: %s", feed->mailbox->account->user->name, slot->uid,
			  cause);
	}
	settle(slot, SLOT_FAILED);
	feed_wake(feed);
}

static void join(struct slot *slot)
{
	struct error error;

	if (!feed_has(slot->feed, slot->uid))
		settle(slot, SLOT_GONE);
	else if (load_join(slot, &error))
		slot_follow_load(slot);
	else
		slot_fail(slot, error.text);
}

void slot_redo(struct slot *slot)
{
	slot->redone = true;
	settle(slot, SLOT_PENDING);
	join(slot);
}

/* Small messages may inflate, so past a bound only the view that is needed next stays in memory. */
static void become_ready(struct slot *slot, struct held_view *held)
{
	const struct feed *feed = slot->feed;

	settle(slot, SLOT_READY);
	if ((feed->needs.view || feed->needs.index) &&
	    (feed->kept < LOADER_OVERRUN || slot->redone || slot->index == feed->delivered))
		slot_hold(slot, held);
}

/* Makes a started slot ready if nothing is lacking, and else has it loaded. Returns its size. */
static size_t examine(struct slot *slot)
{
	struct feed *feed = slot->feed;
	const struct mailbox_entry *entry = mailbox_find(feed->mailbox, slot->uid);
	bool needs_bytes = message_is_rendered(entry->state) && feed_wants_view(feed, entry->view);
	struct held_view *held = needs_bytes ? held_find(feed->loader, entry->view) : NULL;
	size_t size = held != NULL ? held->bytes.len : 0;
	struct error ignored;

	if (entry->state == MESSAGE_UNKNOWN ||
	    (needs_bytes && held == NULL &&
	     store_blob_size(loader_store(feed->loader), entry->view, STORE_BLOB_VIEW, &size,
			     &ignored) != STORE_FOUND))
		join(slot);
	else
		become_ready(slot, held);
	return slot->load != NULL ? slot->load->size : size;
}

void slot_load_ended(struct slot *slot, struct held_view *held)
{
	settle(slot, SLOT_PENDING);
	if (is_started(slot) && held != NULL)
		become_ready(slot, held);
	else if (is_started(slot))
		examine(slot);
	feed_wake(slot->feed);
}

/* One look at the store serves the run of unknown messages that is about to be admitted. */
static void catch_up(struct feed *feed)
{
	size_t end = MIN_OF(feed->uids.count, feed->admitted + feed->probe_size);
	const uint32_t *uids = feed->uids.items;
	uint32_t first = UINT32_MAX;
	uint32_t last = 0;
	size_t i;

	for (i = feed->admitted;
	     i < end && mailbox_state(feed->mailbox, uids[i]) == MESSAGE_UNKNOWN; i++) {
		first = MIN_OF(first, uids[i]);
		last = MAX_OF(last, uids[i]);
	}
	feed->caught_up = i;
	mailbox_catch_up(feed->mailbox, first, last);
}

/* Gives slots to further messages, until a probe's worth of them is unknown. */
static void admit(struct feed *feed)
{
	size_t end = MIN_OF(feed->uids.count, feed->released + feed->ring_size);
	size_t unknown = 0;

	for (; feed->admitted < end && unknown < feed->probe_size; feed->admitted++) {
		struct slot *slot = feed_slot(feed, feed->admitted);

		*slot = (struct slot){.feed = feed,
				      .index = feed->admitted,
				      .uid = feed->uids.items[feed->admitted]};
		slot->unexamined = feed->admitted < feed->caught_up ||
				   mailbox_state(feed->mailbox, slot->uid) == MESSAGE_UNKNOWN;
		if (!slot->unexamined)
			continue;
		unknown++;
		if (feed->admitted >= feed->caught_up)
			catch_up(feed);
		if (mailbox_state(feed->mailbox, slot->uid) == MESSAGE_UNKNOWN)
			join(slot);
	}
	feed->unadmitted -= MIN_OF(unknown, feed->unadmitted);
	ask_probes(feed);
	if (unknown > 0)
		feed->probe_size = MIN_OF(feed->probe_size * 2, LARGEST_PROBE);
}

/* Probes are answered before the downloads behind them, so they stay just ahead. */
static bool may_admit(const struct feed *feed)
{
	return feed->admitted < MIN_OF(feed->uids.count, feed->released + feed->ring_size) &&
	       feed->probes < PROBES_AHEAD &&
	       feed->admitted <= feed->started + 2 * feed->probe_size;
}

static bool is_being_probed(const struct feed *feed, size_t index)
{
	const struct load *load = index < feed->admitted ? feed_slot(feed, index)->load : NULL;

	return load != NULL && load->stage == LOAD_PROBING;
}

/* Whether a download now would be a batch, not a trickle that costs a round trip a message. */
static bool is_worth_a_trip(const struct feed *feed)
{
	size_t ahead = MIN_OF(feed->started + feed->probe_size / 2, feed->admitted - 1);

	return feed->window == 0 ||
	       (feed->window <= LOADER_WINDOW / 2 && !is_being_probed(feed, ahead));
}

/* What the feed is about to cache must not push out what it has yet to deliver. */
static void claim_cache(struct feed *feed)
{
	if (feed->has_claimed_cache || !feed->needs.view || feed->waiting == 0 ||
	    feed_room(feed) != STORE_ROOM_ANY)
		return;
	feed->has_claimed_cache = true;
	for (size_t i = feed->delivered; i < feed->uids.count; i++) {
		const struct mailbox_entry *entry =
			mailbox_find(feed->mailbox, feed->uids.items[i]);

		if (message_is_rendered(entry->state) && feed_wants_view(feed, entry->view))
			keep_use(feed->loader, entry->view);
	}
}

/* Returns whether it has started any. */
static bool start(struct feed *feed)
{
	size_t end = MIN_OF(feed->admitted, feed->released + LOADER_LOOKAHEAD);
	size_t first = feed->started;

	if (first >= end || !is_worth_a_trip(feed))
		return false;
	while (feed->started < end && feed->window < LOADER_WINDOW &&
	       !is_being_probed(feed, feed->started)) {
		struct slot *slot = feed_slot(feed, feed->started++);

		if (slot->load != NULL) {
			feed->started_bytes += slot->load->size;
			slot_follow_load(slot);
		} else if (slot->stage == SLOT_PENDING) {
			feed->started_bytes += examine(slot);
		}
	}
	claim_cache(feed);
	return feed->started > first;
}

void feed_run(struct feed *feed)
{
	if (feed_is_yielding(feed))
		return;
	do {
		while (may_admit(feed))
			admit(feed);
	} while (start(feed));
	ask_probes(feed);
	ask_downloads(feed);
	render_schedule(feed->loader);
	learning_run_for(feed);
}

void feed_pass(struct feed *feed, size_t count)
{
	for (; feed->released < MIN_OF(count, feed->admitted); feed->released++)
		slot_release(feed_slot(feed, feed->released));
	feed->released = feed->delivered = MAX_OF(feed->released, count);
	feed->started = MAX_OF(feed->started, count);
	feed->admitted = MAX_OF(feed->admitted, count);
}
