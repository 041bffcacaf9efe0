/* Hands ready messages to a feed's command, with what it needs of them from the store. */
#include "imap/facts.h"
#include "proxy/jobs/summary.h"
#include "proxy/views/loader/internal.h"

/* A batch has at most so many messages, and stops growing at so many bytes. */
#define BATCH_COUNT 1024
#define BATCH_BYTES (4 * MIB)
/* Ordinary mail for which nothing is read is cheap, and the server does best with long runs. */
#define PLAIN_BATCH_COUNT LOADER_LOOKAHEAD

enum cache_answer {
	CACHE_HIT,
	CACHE_LOST,    /* the message has to be rendered again */
	CACHE_READING, /* a large view: the loop serves others before the next step */
};

static bool wants_column(const struct feed *feed, const struct loaded *message, size_t column)
{
	unsigned columns =
		feed->needs.columns | (message->has_view ? STORE_MASK(STORE_STRUCTURE) : 0);

	return (columns & STORE_MASK(column)) != 0 &&
	       (message->outcome == LOADED_RENDERED ||
		(message->outcome == LOADED_ORDINARY && column == STORE_FACTS));
}

static bool wants_row(const struct feed *feed, const struct loaded *message)
{
	return message->outcome == LOADED_RENDERED ? feed->needs.columns != 0 || message->has_view
						   : wants_column(feed, message, STORE_FACTS);
}

/* Sets only the columns' lengths, since the arena moves as it grows. */
static void read_row(struct feed *feed, struct store_reader *reader, struct loaded *message)
{
	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++) {
		size_t start = feed->arena.len;

		if (!wants_column(feed, message, i))
			continue;
		if (message->outcome == LOADED_RENDERED)
			store_read_column(reader, message->view_id, i, &feed->arena);
		else
			store_read_order_facts(reader, &feed->mailbox->stored, message->uid,
					       &feed->arena);
		message->columns[i].len = feed->arena.len - start;
	}
}

static bool read_columns(struct feed *feed, struct error *error_r)
{
	struct store_reader *reader = store_reader_start(loader_store(feed->loader), error_r);
	struct slice arena;
	size_t count = 0;

	if (reader == NULL)
		return false;
	while (count < feed->batch.count && feed->arena.len < BATCH_BYTES)
		read_row(feed, reader, &feed->batch.items[count++]);
	feed->batch.count = count;
	arena = buf_slice(&feed->arena);
	for (size_t i = 0; i < count; i++) {
		for (size_t j = 0; j < STORE_COLUMN_COUNT; j++) {
			struct slice *column = &feed->batch.items[i].columns[j];

			*column = slice_head(arena, column->len);
			arena = slice_skip(arena, column->len);
		}
	}
	return store_reader_end(reader, error_r);
}

static bool has_columns(const struct feed *feed, const struct loaded *message)
{
	struct summary_structure structure;
	struct summary_listing listing;
	struct imap_facts facts;

	return (!wants_column(feed, message, STORE_LISTING) ||
		summary_listing_read(message->columns[STORE_LISTING], &listing)) &&
	       (!wants_column(feed, message, STORE_STRUCTURE) ||
		summary_structure_read(message->columns[STORE_STRUCTURE], &structure)) &&
	       (!wants_column(feed, message, STORE_FACTS) ||
		imap_facts_read(message->columns[STORE_FACTS], &facts));
}

/* The one run of the view that covers every section asked for: for a chunk, just that chunk. */
static struct imap_byte_range wanted_range(const struct feed *feed, const struct loaded *message)
{
	const struct imap_fetch_items *items = feed->needs.items;
	struct summary_structure structure;
	size_t start = SIZE_MAX;
	size_t end = 0;

	summary_structure_read(message->columns[STORE_STRUCTURE], &structure);
	if (items == NULL)
		return (struct imap_byte_range){0, imap_index_get(structure.index, 0).end};
	for (size_t i = 0; i < items->all.count; i++) {
		struct imap_byte_range range;

		if ((items->all.items[i].needs & IMAP_NEED_VIEW) == 0)
			continue;
		range = imap_section_range(&items->all.items[i].section, structure.index);
		if (range.len > 0) {
			start = MIN_OF(start, range.offset);
			end = MAX_OF(end, range.offset + range.len);
		}
	}
	return end > 0 ? (struct imap_byte_range){start, end - start} : (struct imap_byte_range){0};
}

/* Reads one more step of the range, and points the message at it once it is whole. */
static enum cache_answer read_view(struct feed *feed, struct loaded *message,
				   struct imap_byte_range range)
{
	struct buf *partial = &feed->partial;
	struct error ignored;
	size_t before;

	if (feed->partial_id != message->view_id)
		buf_free(partial);
	feed->partial_id = message->view_id;
	before = partial->len;
	buf_reserve(partial, range.len - before);
	store_blob_get(loader_store(feed->loader), message->view_id, STORE_BLOB_VIEW,
		       range.offset + before, MIN_OF(range.len - before, STORE_STEP_BYTES), partial,
		       &ignored);
	if (partial->len == before) {
		buf_free(partial);
		return CACHE_LOST;
	}
	if (partial->len < range.len)
		return CACHE_READING;
	message->view = buf_slice(partial);
	*ARRAY_PUSH(&feed->views) = buf_take(partial);
	return CACHE_HIT;
}

/* Points the message at its view, in memory or from the cache. */
static enum cache_answer find_view(struct feed *feed, struct slot *slot, struct loaded *message)
{
	struct imap_byte_range range = wanted_range(feed, message);
	struct held_view *held = held_find(feed->loader, message->view_id);

	message->view_offset = range.offset;
	if (feed_room(feed) == STORE_ROOM_ANY)
		keep_use(feed->loader, message->view_id);
	if (held == NULL)
		return range.len > 0 ? read_view(feed, message, range) : CACHE_HIT;
	slot_hold(slot, held);
	message->view = slice_sub(buf_slice(&held->bytes), range.offset, range.len);
	return message->view.len == range.len ? CACHE_HIT : CACHE_LOST;
}

static enum loaded_outcome outcome_of(const struct slot *slot, uint8_t state)
{
	if (slot->stage == SLOT_FAILED)
		return LOADED_FAILED;
	/* An unknown state here means that another session has seen it expunged. */
	if (slot->stage == SLOT_GONE || state == MESSAGE_UNKNOWN ||
	    !feed_has(slot->feed, slot->uid))
		return LOADED_GONE;
	return state == MESSAGE_ORDINARY ? LOADED_ORDINARY : LOADED_RENDERED;
}

/* While the server owes the feed an answer about it, no other command may name the message. */
static bool is_deliverable(const struct feed *feed, size_t index)
{
	const struct slot *slot = feed_slot(feed, index);

	return index < feed->started && slot->stage != SLOT_PENDING && slot->ask == NULL;
}

/* Returns how many of the batch's messages need the store. */
static size_t collect(struct feed *feed)
{
	/* While a large view is being read, the rest would be read again at each step. */
	size_t most = feed->partial.len > 0 ? 1 : PLAIN_BATCH_COUNT;
	size_t rows = 0;

	for (size_t i = feed->delivered;
	     is_deliverable(feed, i) && rows < BATCH_COUNT && feed->batch.count < most; i++) {
		const struct slot *slot = feed_slot(feed, i);
		const struct mailbox_entry *entry = mailbox_find(feed->mailbox, slot->uid);
		struct loaded *message = ARRAY_PUSH(&feed->batch);

		message->uid = slot->uid;
		message->state = entry->state;
		message->view_id = entry->view;
		message->outcome = outcome_of(slot, entry->state);
		message->has_view =
			message->outcome == LOADED_RENDERED && feed_wants_view(feed, entry->view);
		rows += wants_row(feed, message);
	}
	return rows;
}

/* Views are read only for the messages that are going to be in the batch. */
static enum cache_answer fill_from_cache(struct feed *feed, struct slot *slot,
					 struct loaded *message, bool is_in_batch)
{
	if (message->outcome != LOADED_RENDERED)
		return CACHE_HIT;
	if (!has_columns(feed, message))
		return CACHE_LOST;
	return message->has_view && is_in_batch ? find_view(feed, slot, message) : CACHE_HIT;
}

static void fail_message(struct slot *slot, struct loaded *message, const char *cause)
{
	slot_fail(slot, cause);
	message->outcome = LOADED_FAILED;
}

/*
 * Completes the batch. What the cache has lost is rendered again, once, and the batch ends before
 * the first such message. The rest are still looked at, so that they are all redone together.
 */
static void complete(struct feed *feed)
{
	size_t count = feed->batch.count;
	size_t bytes = 0;

	for (size_t i = 0; i < feed->batch.count; i++) {
		struct loaded *message = &feed->batch.items[i];
		struct slot *slot = feed_slot(feed, feed->delivered + i);

		if (bytes >= BATCH_BYTES)
			count = MIN_OF(count, i);
		switch (fill_from_cache(feed, slot, message, i < count)) {
		case CACHE_HIT:
			bytes += message->view.len;
			break;
		case CACHE_READING:
			count = i;
			break;
		case CACHE_LOST:
			if (slot->redone && i < count) {
				fail_message(slot, message, "the cache does not keep it");
				break;
			}
			if (!slot->redone && (i < count || feed->window < LOADER_WINDOW / 2))
				slot_redo(slot);
			count = MIN_OF(count, i);
			break;
		}
	}
	feed->batch.count = count;
}

static void make_batch(struct feed *feed)
{
	struct error error;

	if (collect(feed) == 0)
		return;
	if (read_columns(feed, &error)) {
		complete(feed);
		return;
	}
	for (size_t i = 0; i < feed->batch.count; i++) {
		if (feed->batch.items[i].outcome == LOADED_RENDERED)
			fail_message(feed_slot(feed, feed->delivered + i), &feed->batch.items[i],
				     error.text);
	}
}

/* A lone message whose view the cache has no room for: its next chunk will be asked for. */
static bool has_to_linger(const struct feed *feed, const struct held_view *held)
{
	struct error ignored;
	size_t size;

	if (feed->needs.extent > 1 || held == NULL)
		return false;
	return held->bytes.len > feed->mailbox->account->user->cache_size ||
	       (held->bytes.len <= STORE_STEP_BYTES &&
		store_blob_size(loader_store(feed->loader), held->id, STORE_BLOB_VIEW, &size,
				&ignored) != STORE_FOUND);
}

static void release_batch(struct feed *feed)
{
	for (; feed->released < feed->delivered; feed->released++) {
		struct slot *slot = feed_slot(feed, feed->released);

		if (has_to_linger(feed, slot->held))
			held_linger(feed->loader, slot->held);
		slot_release(slot);
	}
	for (size_t i = 0; i < feed->views.count; i++)
		buf_free(&feed->views.items[i]);
	feed->views.count = 0;
	feed->batch.count = 0;
	buf_clear(&feed->arena);
}

void deliver_free(struct feed *feed)
{
	release_batch(feed);
	ARRAY_FREE(&feed->views);
	ARRAY_FREE(&feed->batch);
	buf_free(&feed->arena);
	buf_free(&feed->partial);
}

static void count_progress(struct feed *feed)
{
	for (size_t i = 0; i < feed->batch.count && feed->unexamined > 0; i++) {
		if (feed_slot(feed, feed->delivered + i)->unexamined) {
			feed->unexamined--;
			feed->mailbox->account->sync_done++;
		}
	}
}

/* A certificate that came with the listed mail counts for a reply that follows at once. */
static bool is_over(const struct feed *feed)
{
	return feed->delivered == feed->uids.count && !feed_is_asking(feed) &&
	       feed->loader->learning.learned >= feed->last_offer;
}

enum feed_step feed_next(struct feed *feed, struct feed_batch *batch_r)
{
	bool had_batch = feed->batch.count > 0;

	if (!indexing_run(feed))
		return FEED_WAIT;
	release_batch(feed);
	feed_run(feed);
	if (is_over(feed))
		return FEED_END;
	/* Between batches the loop serves others, however fast this client reads. */
	if (!had_batch)
		make_batch(feed);
	if (feed->batch.count == 0) {
		if (is_deliverable(feed, feed->delivered))
			feed_wake(feed);
		return FEED_WAIT;
	}
	count_progress(feed);
	feed->delivered += feed->batch.count;
	*batch_r = (struct feed_batch){feed->batch.items, feed->batch.count};
	return FEED_BATCH;
}
