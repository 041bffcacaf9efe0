/* A feed's commands to the server. Whichever feed comes to a load first asks for it, for all. */
#include "proxy/views/changes.h"
#include "proxy/views/loader/internal.h"

#define DOWNLOAD_ITEMS "(UID BODY.PEEK[])"

struct asked {
	uint32_t uid;
	size_t index;
};

/* One FETCH. */
struct feed_ask {
	struct feed *feed;
	enum load_stage stage;
	ARRAY(struct asked) messages; /* by UID, once it is sent */
	struct list link;
};

static int compare_asked(const void *first, const void *second)
{
	uint32_t a = ((const struct asked *)first)->uid;
	uint32_t b = ((const struct asked *)second)->uid;

	return (a > b) - (a < b);
}

/* Adds the slot to `*ask`, which is made if it is NULL. */
static void add(struct feed_ask **ask, struct slot *slot)
{
	if (*ask == NULL) {
		*ask = xcalloc(1, sizeof(**ask));
		(*ask)->feed = slot->feed;
		(*ask)->stage = slot->load->stage;
	}
	*ARRAY_PUSH(&(*ask)->messages) = (struct asked){slot->uid, slot->index};
	slot->ask = *ask;
	slot->arriving = false;
	slot->load->asker = slot;
}

static void send_ask(struct feed_ask *ask)
{
	struct feed *feed;
	imap_uids uids = {0};

	if (ask == NULL)
		return;
	feed = ask->feed;
	qsort(ask->messages.items, ask->messages.count, sizeof(struct asked), compare_asked);
	for (size_t i = 0; i < ask->messages.count; i++)
		*ARRAY_PUSH(&uids) = ask->messages.items[i].uid;
	list_append(&feed->asks, &ask->link);
	feed->probes += ask->stage == LOAD_PROBING;
	feed->source->ops->ask(feed->source, ask, &uids,
			       ask->stage == LOAD_PROBING ? probe_items(feed) : DOWNLOAD_ITEMS);
	ARRAY_FREE(&uids);
}

static bool is_click(const struct feed *feed)
{
	return feed->needs.extent <= LOADER_URGENT;
}

/* A person does not wait for a message that lies far back in another connection's download. */
static bool overtakes(const struct slot *slot, const struct slot *asker)
{
	return is_click(slot->feed) && !is_click(asker->feed) && !asker->arriving &&
	       slot->feed->source->connection != asker->feed->source->connection;
}

/* Whether the slot's feed has to ask for this stage of its load. */
static bool is_due(struct slot *slot, enum load_stage stage)
{
	const struct load *load = slot->load;

	if (load == NULL || load->stage != stage || slot->ask != NULL ||
	    (load->asker != NULL && !overtakes(slot, load->asker)))
		return false;
	if (!feed_has(slot->feed, slot->uid))
		slot_lose(slot);
	return slot->load != NULL;
}

static bool may_ask(struct feed *feed)
{
	if (feed->stalled >= LOADER_MAX_STALL && !feed->source->ops->is_stalled(feed->source))
		feed->stalled = 0;
	return feed->stalled < LOADER_MAX_STALL;
}

void ask_probes(struct feed *feed)
{
	feed->next_probe = MAX_OF(feed->next_probe, feed->released);
	while (may_ask(feed) && feed->probes < PROBES_AHEAD && feed->next_probe < feed->admitted) {
		struct feed_ask *ask = NULL;

		while (feed->next_probe < feed->admitted &&
		       (ask == NULL || ask->messages.count < LARGEST_PROBE)) {
			struct slot *slot = feed_slot(feed, feed->next_probe++);

			if (is_due(slot, LOAD_PROBING))
				add(&ask, slot);
		}
		send_ask(ask);
	}
}

void ask_downloads(struct feed *feed)
{
	struct feed_ask *ask = NULL;
	size_t read = 0;

	feed->next_download = MAX_OF(feed->next_download, feed->released);
	while (may_ask(feed) && feed->next_download < feed->started) {
		struct slot *slot = feed_slot(feed, feed->next_download);

		if (slot->load == NULL || slot->load->stage != LOAD_READING) {
			feed->next_download++;
			if (is_due(slot, LOAD_DOWNLOADING))
				add(&ask, slot);
		} else if (read < STORE_STEP_BYTES) {
			read += load_read(slot->load);
		} else {
			feed_wake(feed);
			break;
		}
	}
	send_ask(ask);
}

/* The slot of one of the ask's messages, if that is still unanswered. */
static struct slot *unanswered(const struct feed_ask *ask, const struct asked *asked)
{
	struct slot *slot = feed_slot(ask->feed, asked->index);

	return slot->index == asked->index && slot->ask == ask ? slot : NULL;
}

static struct slot *find_awaited(const struct feed *feed, uint32_t uid)
{
	LIST_EACH (link, &feed->asks) {
		const struct feed_ask *ask = CONTAINER_OF(link, struct feed_ask, link);
		const struct asked *asked =
			bsearch(&(struct asked){.uid = uid}, ask->messages.items,
				ask->messages.count, sizeof(struct asked), compare_asked);
		struct slot *slot = asked != NULL ? unanswered(ask, asked) : NULL;

		if (slot != NULL)
			return slot;
	}
	return NULL;
}

size_t feed_expect(struct feed *feed, uint32_t uid)
{
	struct slot *slot = find_awaited(feed, uid);

	if (slot == NULL)
		return 0;
	slot->arriving = true;
	return slot->ask->stage == LOAD_PROBING ? LOADER_MAX_PROBED : LOADER_MAX_DOWNLOAD;
}

/* False if the items are not the download's answer. Another feed may have been quicker. */
static bool take_download(struct slot *slot, struct slice items, struct imap_upstream *upstream)
{
	bool overflowed = imap_upstream_overflowed(upstream);
	bool wanted = slot->load != NULL && slot->load->stage == LOAD_DOWNLOADING;
	struct imap_scan scan = imap_scan_start(items);
	struct slice content = {0};
	struct buf scratch = {0};
	struct imap_item item;
	struct buf message;

	while (content.len == 0 && imap_item_next(&scan, &item)) {
		struct imap_scan value = imap_scan_start(item.value);

		if (slice_starts_with_nocase(item.label, SLICE("BODY[]")))
			imap_scan_string(&value, &scratch, &content);
	}
	if (wanted && overflowed) {
		load_leave_to_server(slot->load, "it is too large to hold in memory");
	} else if (wanted && content.len > 0) {
		message = imap_upstream_detach(upstream, content);
		load_take_original(slot->load, &message);
	}
	buf_free(&scratch);
	return overflowed || content.len > 0;
}

static void end_wait(struct slot *slot)
{
	slot->ask = NULL;
	if (slot->load != NULL)
		slot_follow_load(slot);
}

void feed_take(struct feed *feed, uint32_t uid, struct slice items, struct imap_upstream *upstream)
{
	struct slot *slot = find_awaited(feed, uid);

	feed->stalled = 0;
	if (slot != NULL && (slot->ask->stage == LOAD_PROBING
				     ? probe_take(slot, items, imap_upstream_overflowed(upstream))
				     : take_download(slot, items, upstream)))
		end_wait(slot);
}

/* A server may give up on a batch at its first bad message, so the others get a second chance. */
static void miss_download(const struct feed_ask *ask, struct slot *slot,
			  const struct imap_response *result)
{
	bool alone = ask->messages.count == 1;
	struct feed_ask *again = NULL;
	struct error cause;

	if (!feed_has(slot->feed, slot->uid) ||
	    (alone && slice_is(result->code, "EXPUNGEISSUED"))) {
		slot_lose(slot);
	} else if (alone) {
		error_set(&cause, "the server did not send it (%.*s %.*s)", SLICE_ARG(result->name),
			  SLICE_ARG(result->arguments));
		slot_fail(slot, cause.text);
	} else {
		add(&again, slot);
		send_ask(again);
	}
}

static void free_ask(struct feed_ask *ask)
{
	list_remove(&ask->link);
	ARRAY_FREE(&ask->messages);
	free(ask);
}

void feed_ask_ended(struct feed_ask *ask, const struct imap_response *result)
{
	struct feed *feed = ask->feed;

	feed->stalled = 0;
	feed->probes -= ask->stage == LOAD_PROBING;
	for (size_t i = 0; i < ask->messages.count; i++) {
		struct slot *slot = unanswered(ask, &ask->messages.items[i]);

		if (slot == NULL)
			continue;
		end_wait(slot);
		if (slot->load == NULL || slot->load->stage != ask->stage)
			continue;
		/* When in doubt, the message is fetched and looked at. */
		if (ask->stage == LOAD_PROBING)
			load_fetch(slot->load);
		else
			miss_download(ask, slot, result);
	}
	free_ask(ask);
	mailbox_write_ordinary(feed->mailbox);
	feed_wake(feed);
}

/* One client that has stopped reading must not keep the account's other sessions waiting. */
void ask_tick(struct feed *feed)
{
	if (!feed->source->ops->is_stalled(feed->source)) {
		feed->stalled = 0;
	} else if (++feed->stalled == LOADER_MAX_STALL) {
		for (size_t i = feed->released; i < feed->admitted; i++)
			load_withdraw(feed_slot(feed, i));
	}
}

bool feed_is_asking(const struct feed *feed)
{
	return !list_is_empty(&feed->asks);
}

void ask_free_all(struct feed *feed)
{
	LIST_EACH (link, &feed->asks)
		free_ask(CONTAINER_OF(link, struct feed_ask, link));
}
