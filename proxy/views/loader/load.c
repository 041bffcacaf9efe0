/* A load's life: who waits for it, where its bytes come from, and its end. */
#include "proxy/views/changes.h"
#include "proxy/views/loader/internal.h"

void load_set_stage(struct load *load, enum load_stage stage)
{
	load->stage = stage;
	load->asker = NULL;
	LIST_EACH (link, &load->slots)
		slot_follow_load(CONTAINER_OF(link, struct slot, link));
}

void load_withdraw(struct slot *slot)
{
	if (slot->load != NULL && slot->load->asker == slot)
		load_set_stage(slot->load, slot->load->stage);
}

void load_fetch(struct load *load)
{
	struct error ignored;
	size_t size;
	bool cached = load->saved_id != 0 &&
		      store_blob_size(loader_store(load->loader), load->saved_id,
				      STORE_BLOB_ORIGINAL, &size, &ignored) == STORE_FOUND;

	/* A stand-in for what the server withholds has nothing to download, or to read. */
	if (load->withheld) {
		load_set_stage(load, LOAD_READING);
		return;
	}
	buf_free(&load->original);
	if (cached)
		load->size = size;
	else
		keep_nothing(load);
	load_set_stage(load, cached ? LOAD_READING : LOAD_DOWNLOADING);
}

size_t load_read(struct load *load)
{
	struct buf *original = &load->original;
	size_t step = MIN_OF(load->size - original->len, STORE_STEP_BYTES);
	size_t end = original->len + step;
	struct error ignored;

	if (load->withheld) {
		load_queue(load);
		return 0;
	}
	buf_reserve(original, load->size - original->len);
	if (store_blob_get(loader_store(load->loader), load->saved_id, STORE_BLOB_ORIGINAL,
			   original->len, step, original, &ignored) != STORE_FOUND ||
	    original->len != end) {
		keep_nothing(load);
		load_fetch(load);
	} else if (end == load->size) {
		load_queue(load);
	}
	return step;
}

void load_take_original(struct load *load, struct buf *original)
{
	buf_free(&load->header);
	load->original = buf_take(original);
	load->size = load->original.len;
	if (load->size > STORE_STEP_BYTES && !load->sent_again)
		keep_original(load);
	else
		load_queue(load);
}

static void set_grace(struct load *load, unsigned int seconds)
{
	load->loader->unwanted_bytes -= load->grace > 0 ? load->original.len : 0;
	load->grace = seconds;
	load->loader->unwanted_bytes += load->grace > 0 ? load->original.len : 0;
}

/* A client that has timed out will ask again, and what is downloaded counts against a daily cap. */
static void go_unwanted(struct load *load)
{
	struct loader *loader = load->loader;

	if (load->stage == LOAD_RENDERING && render_recall(load))
		load_set_stage(load, LOAD_QUEUED);
	if (load->stage == LOAD_SAVING || load->stage == LOAD_RENDERING ||
	    load->stage == LOAD_STORING)
		return;
	if (load->stage == LOAD_QUEUED && !load->lost && !loader->stopped &&
	    loader->unwanted_bytes + load->original.len <= LOADER_OVERRUN)
		set_grace(load, LOADER_GRACE);
	else
		load_finish(load, NULL);
}

void load_queue(struct load *load)
{
	struct loader *loader = load->loader;

	/* In the order of arrival, so that a listing reads neighbouring rows. */
	if (load->new_id == 0)
		load->new_id = store_view_new_id(loader->account->accounts->store);
	load_set_stage(load, LOAD_QUEUED);
	if (list_is_empty(&load->slots))
		go_unwanted(load);
	else
		render_schedule(loader);
}

static struct load *load_new(struct feed *feed, uint32_t uid, struct error *error_r)
{
	struct load *load = xcalloc(1, sizeof(*load));
	int64_t former = mailbox_find(feed->mailbox, uid)->view;

	if (former != 0 && store_view_get(loader_store(feed->loader), former, &load->former_storage,
					  &load->former, error_r) == STORE_FAILED) {
		buf_free(&load->former_storage);
		free(load);
		return NULL;
	}
	load->loader = feed->loader;
	load->mailbox = mailbox_ref(feed->mailbox);
	load->uid = uid;
	load->former.id = load->saved_id = former;
	load->size = load->former.source.size;
	load->reported_size = load->former.source.reported_size;
	list_init(&load->slots);
	list_append(&feed->loader->loads, &load->link);
	mailbox_claim(feed->mailbox, uid)->load = load;
	load->withheld = view_verdict_awaits(load->former.verdict) == VIEW_REASON_WITHHELD;
	if (former != 0)
		load_fetch(load);
	return load;
}

bool load_join(struct slot *slot, struct error *error_r)
{
	struct load *load = mailbox_find(slot->feed->mailbox, slot->uid)->load;

	if (load == NULL)
		load = load_new(slot->feed, slot->uid, error_r);
	if (load == NULL)
		return false;
	set_grace(load, 0);
	list_append(&load->slots, &slot->link);
	slot->load = load;
	slot->feed->waiting++;
	return true;
}

enum feed_purpose load_purpose(const struct load *load)
{
	enum feed_purpose purpose =
		list_is_empty(&load->slots) ? load->last_purpose : FEED_FOR_BACKGROUND;

	LIST_EACH (link, &load->slots)
		purpose =
			MIN_OF(purpose, CONTAINER_OF(link, struct slot, link)->feed->needs.purpose);
	return purpose;
}

static void part(struct slot *slot)
{
	list_remove(&slot->link);
	slot->load->last_purpose = slot->feed->needs.purpose;
	slot->load = NULL;
	slot->feed->waiting--;
}

void load_leave(struct slot *slot)
{
	struct load *load = slot->load;

	if (load == NULL)
		return;
	part(slot);
	if (list_is_empty(&load->slots))
		go_unwanted(load);
	else if (load->asker == slot)
		load_set_stage(load, load->stage);
}

static void leave_entry(struct load *load)
{
	if (!load->lost)
		mailbox_claim(load->mailbox, load->uid)->load = NULL;
	load->lost = true;
}

void load_finish(struct load *load, struct held_view *held)
{
	leave_entry(load);
	LIST_EACH (link, &load->slots) {
		struct slot *slot = CONTAINER_OF(link, struct slot, link);

		part(slot);
		slot_load_ended(slot, held);
	}
	render_cancel(load);
	keep_nothing(load);
	set_grace(load, 0);
	list_remove(&load->link);
	buf_free(&load->former_storage);
	buf_free(&load->alias);
	buf_free(&load->header);
	buf_free(&load->original);
	mailbox_close(load->mailbox);
	free(load);
}

static void fail_slots(struct load *load, const char *cause)
{
	LIST_EACH (link, &load->slots) {
		struct slot *slot = CONTAINER_OF(link, struct slot, link);

		part(slot);
		slot_fail(slot, cause);
	}
}

void load_fail(struct load *load, const char *cause)
{
	fail_slots(load, cause);
	load_finish(load, NULL);
}

void load_put_off(struct load *load, const char *cause)
{
	fail_slots(load, cause);
	load->locks_met = 0;
	if (load->original.len > 0)
		load_queue(load);
	else
		load_finish(load, NULL);
}

void load_lose_message(struct load *load)
{
	leave_entry(load);
	LIST_EACH (link, &load->slots) {
		struct slot *slot = CONTAINER_OF(link, struct slot, link);

		part(slot);
		slot_lose(slot);
	}
	go_unwanted(load);
}

void load_leave_to_server(struct load *load, const char *cause)
{
	if (load->former.id != 0) {
		load_fail(load, cause);
		return;
	}
	log_warning("user %s: UID %u is served as it is stored: %s",
		    load->loader->account->user->name, load->uid, cause);
	mailbox_set_ordinary(load->mailbox, load->uid);
	mailbox_write_ordinary(load->mailbox);
	load_finish(load, NULL);
}
