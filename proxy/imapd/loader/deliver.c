/* Hands ready messages to the task, with what it needs of them from the store. */
#include "imap/facts.h"
#include "proxy/imapd/held_view.h"
#include "proxy/imapd/loader/internal.h"
#include "proxy/jobs/summary.h"
#include "store/blob.h"

/* A batch has at most so many messages, and stops growing at so many bytes. */
#define BATCH_COUNT 1024
#define BATCH_BYTES (4 * MIB)
/* Ordinary mail for which nothing is read is cheap, and the server does best with long runs. */
#define PLAIN_BATCH_COUNT LOADER_LOOKAHEAD

/* Fills the batch's columns. They hold no pointers until the arena has stopped growing. */
struct reading {
	struct loader *loader;
	size_t next; /* in the batch */
	bool full;
};

static bool wants_row(const struct loader *loader, const struct loaded *message)
{
	return message->outcome == LOADED_RENDERED
		       ? loader->needs.columns != 0
		       : message->outcome == LOADED_ORDINARY &&
				 (loader->needs.columns & STORE_MASK(STORE_FACTS)) != 0;
}

static bool copy_row(const struct store_message *row, void *context)
{
	struct reading *reading = context;
	struct loader *loader = reading->loader;
	struct loaded *message;

	while (reading->next < loader->batch.count &&
	       loader->batch.items[reading->next].uid < row->uid)
		reading->next++;
	if (reading->next == loader->batch.count ||
	    loader->batch.items[reading->next].uid != row->uid)
		return true;
	message = &loader->batch.items[reading->next++];
	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++) {
		message->columns[i].len = row->columns[i].len;
		buf_add(&loader->arena, row->columns[i]);
	}
	reading->full = loader->arena.len >= BATCH_BYTES;
	return !reading->full;
}

static bool read_columns(struct loader *loader, struct error *error_r)
{
	struct reading reading = {.loader = loader};
	struct imap_seqset uids = {0};
	struct slice arena;
	bool read = true;

	for (size_t i = 0; i < loader->batch.count; i++) {
		if (wants_row(loader, &loader->batch.items[i]))
			imap_uid_map_add_to(&session_selection(loader->session)->map,
					    loader->batch.items[i].uid, true, &uids);
	}
	for (size_t i = 0; read && !reading.full && i < uids.ranges.count; i++) {
		read = store_message_each(loader->folder->mailbox, uids.ranges.items[i].first,
					  uids.ranges.items[i].last, loader->needs.columns,
					  copy_row, &reading, error_r);
	}
	imap_seqset_free(&uids);
	if (reading.full)
		loader->batch.count = reading.next;
	arena = buf_slice(&loader->arena);
	for (size_t i = 0; i < loader->batch.count; i++) {
		for (size_t j = 0; j < STORE_COLUMN_COUNT; j++) {
			struct slice *column = &loader->batch.items[i].columns[j];

			*column = slice_head(arena, column->len);
			arena = slice_skip(arena, column->len);
		}
	}
	return read;
}

static bool has_columns(const struct loader *loader, const struct loaded *message)
{
	unsigned wanted = loader->needs.columns;
	struct summary_structure structure;
	struct summary_listing listing;
	struct imap_facts facts;

	return ((wanted & STORE_MASK(STORE_LISTING)) == 0 ||
		summary_listing_read(message->columns[STORE_LISTING], &listing)) &&
	       ((wanted & STORE_MASK(STORE_STRUCTURE)) == 0 ||
		summary_structure_read(message->columns[STORE_STRUCTURE], &structure)) &&
	       ((wanted & STORE_MASK(STORE_FACTS)) == 0 ||
		imap_facts_read(message->columns[STORE_FACTS], &facts));
}

/* The one run of the view that covers every section asked for: for a chunk, just that chunk. */
static struct imap_byte_range wanted_range(const struct loader *loader,
					   const struct loaded *message)
{
	const struct imap_fetch_items *items = loader->needs.items;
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

/* Points the message at its view: fresh from a worker, held from an earlier command, or stored. */
static bool find_view(struct loader *loader, const struct slot *slot, struct loaded *message)
{
	const struct buf *whole =
		slot->work != NULL ? &slot->work->view : held_view_find(loader->session, slot->uid);
	struct imap_byte_range range = wanted_range(loader, message);
	struct error error;
	struct buf *stored;

	message->view_offset = range.offset;
	if (whole != NULL) {
		message->view = slice_sub(buf_slice(whole), range.offset, range.len);
	} else if (range.len > 0) {
		stored = ARRAY_PUSH(&loader->views);
		store_blob_get(loader->folder->mailbox, slot->uid, STORE_BLOB_VIEW, range.offset,
			       range.len, stored, &error);
		message->view = buf_slice(stored);
	}
	return message->view.len == range.len;
}

static enum loaded_outcome outcome_of(const struct loader *loader, const struct slot *slot,
				      uint8_t state)
{
	if (slot->stage == SLOT_FAILED)
		return LOADED_FAILED;
	/* An unknown state here means that another session has seen it expunged. */
	if (slot->stage == SLOT_GONE || state == MESSAGE_UNKNOWN ||
	    !loader_has_message(loader, slot))
		return LOADED_GONE;
	return state == MESSAGE_ORDINARY ? LOADED_ORDINARY : LOADED_RENDERED;
}

static void collect(struct loader *loader)
{
	size_t rows = 0;

	for (size_t i = loader->delivered;
	     i < loader->started && loader->slots[i].stage >= SLOT_READY && rows < BATCH_COUNT &&
	     loader->batch.count < PLAIN_BATCH_COUNT;
	     i++) {
		struct loaded *message = ARRAY_PUSH(&loader->batch);

		message->uid = loader->slots[i].uid;
		message->state = folder_state(loader->folder, message->uid);
		message->outcome = outcome_of(loader, &loader->slots[i], message->state);
		rows += wants_row(loader, message);
	}
}

/*
 * Completes the batch. What the store has lost is rendered again, once, and the batch ends before
 * the first such message. The rest are still looked at, so that they are all redone together.
 */
static void complete(struct loader *loader)
{
	size_t count = loader->batch.count;
	size_t bytes = 0;
	struct error error;
	bool read = read_columns(loader, &error);

	for (size_t i = 0; i < loader->batch.count; i++) {
		struct loaded *message = &loader->batch.items[i];
		struct slot *slot = &loader->slots[loader->delivered + i];

		if (bytes >= BATCH_BYTES)
			count = MIN_OF(count, i);
		if (message->outcome != LOADED_RENDERED ||
		    (read && has_columns(loader, message) &&
		     (!loader->needs.view || i >= count || find_view(loader, slot, message)))) {
			bytes += message->view.len;
		} else if (read && !slot->incomplete) {
			slot->incomplete = i < count || loader->window < LOADER_WINDOW / 2;
			if (slot->incomplete)
				render_restart(loader, slot);
			count = MIN_OF(count, i);
		} else if (i < count) {
			loader_fail(loader, slot, read ? "the cache does not keep it" : error.text);
			message->outcome = LOADED_FAILED;
		}
	}
	loader->batch.count = MIN_OF(count, loader->batch.count);
}

/* Keeps a lone message's view that the cache has no room for: its next chunk will be asked for. */
static void hold_view(struct loader *loader, struct slot *slot)
{
	struct error error;
	size_t size;

	if (loader->count > 1 || slot->work == NULL ||
	    store_blob_size(loader->folder->mailbox, slot->uid, STORE_BLOB_VIEW, &size, &error) ==
		    STORE_FOUND)
		return;
	held_view_keep(loader->session, slot->uid, &slot->work->view);
}

static void release_batch(struct loader *loader)
{
	for (; loader->released < loader->delivered; loader->released++) {
		hold_view(loader, &loader->slots[loader->released]);
		render_release(loader, &loader->slots[loader->released]);
	}
	for (size_t i = 0; i < loader->views.count; i++)
		buf_free(&loader->views.items[i]);
	loader->views.count = 0;
	loader->batch.count = 0;
	buf_clear(&loader->arena);
}

void deliver_free(struct loader *loader)
{
	release_batch(loader);
	ARRAY_FREE(&loader->views);
	ARRAY_FREE(&loader->batch);
	buf_free(&loader->arena);
}

static void count_progress(struct loader *loader)
{
	for (size_t i = 0; i < loader->batch.count; i++) {
		if (loader->slots[loader->delivered + i].unexamined) {
			loader->unexamined--;
			loader_account(loader)->sync_done++;
		}
	}
}

enum loader_step loader_next(struct loader *loader, struct loader_batch *batch_r)
{
	bool had_batch = loader->batch.count > 0;

	release_batch(loader);
	if (loader->delivered == loader->count)
		return loader->learning == NULL && list_is_empty(&loader->errands) ? LOADER_END
										   : LOADER_WAIT;
	loader_run(loader);
	/* Between batches the loop serves others, however fast this client reads. */
	if (had_batch) {
		session_defer(loader->session);
		return LOADER_WAIT;
	}
	collect(loader);
	if (loader->batch.count > 0)
		complete(loader);
	if (loader->batch.count == 0) {
		/* Starting the first message again may have ended it at once. */
		if (loader->delivered < loader->started &&
		    loader->slots[loader->delivered].stage >= SLOT_READY)
			session_defer(loader->session);
		return LOADER_WAIT;
	}
	count_progress(loader);
	loader->delivered += loader->batch.count;
	*batch_r = (struct loader_batch){loader->batch.items, loader->batch.count};
	return LOADER_BATCH;
}
