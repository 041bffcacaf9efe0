/* What loads write to the store. Nothing of a view is shown before its verdict and notes are in. */
#include "proxy/views/index.h"
#include "proxy/views/loader/internal.h"
#include "proxy/views/outgoing/lookup.h"
#include "proxy/views/peers.h"

/* Of more reads than this in one second, the cache hears at once. */
#define MAX_UNTOLD_USES 1024
/* So many of a feed's first messages and of its last are written at once: the client waits. */
#define EAGER_ROWS 48

/* The thread reads the load, of which the loop changes only slots and `lost` meanwhile. */
struct load_write {
	struct write write;
	struct load *load;
	enum store_room room;
	struct rendition rendition; /* points into `reply` */
	struct buf reply;
	struct buf view;
	int64_t view_id;

	/* What has become of it. */
	enum store_result result;
	struct store_place place;
	bool lacks_view; /* the cache does, as it is too large for this write */
};

struct blob_write {
	struct write write;
	struct held_view *held;
	enum store_room room;
};

struct views_write {
	struct write write;
	view_ids views;
	bool (*action)(struct store_user *user, int64_t view, struct error *error_r);
};

static bool run_views(struct write *write, struct store_user *user, struct error *error_r)
{
	struct views_write *each = (struct views_write *)write;
	bool written = true;

	for (size_t i = 0; written && i < each->views.count; i++)
		written = each->action(user, each->views.items[i], error_r);
	return written;
}

static void on_views_written(struct write *write, const struct error *failure)
{
	(void)failure;
	ARRAY_FREE(&((struct views_write *)write)->views);
}

/* If it fails, some blobs only seem older than they are, or stay until they are the oldest. */
static const struct write_ops views_ops = {.run = run_views, .done = on_views_written};

void keep_uses(struct loader *loader)
{
	struct views_write *each;

	if (loader->used.count == 0)
		return;
	each = write_new(loader->account, &views_ops, sizeof(*each));
	each->action = store_blob_touch;
	each->views = loader->used;
	each->write.lazy = true;
	loader->used = (view_ids){0};
	write_submit(&each->write, NULL, NULL);
}

void keep_use(struct loader *loader, int64_t view)
{
	if (loader->used.count == 0 || loader->used.items[loader->used.count - 1] != view)
		*ARRAY_PUSH(&loader->used) = view;
	if (loader->used.count == MAX_UNTOLD_USES)
		keep_uses(loader);
}

void keep_nothing(struct load *load)
{
	struct views_write *each;

	if (load->saved_id != 0 && load->saved_id == load->new_id) {
		each = write_new(load->loader->account, &views_ops, sizeof(*each));
		each->action = store_blob_drop;
		*ARRAY_PUSH(&each->views) = load->saved_id;
		write_submit(&each->write, NULL, NULL);
	}
	load->saved_id = 0;
}

/* As much as any of the feeds that wait for it allows. */
static enum store_room room_for(const struct load *load)
{
	enum store_room room = list_is_empty(&load->slots) ? STORE_ROOM_SPARE : STORE_ROOM_FREE;

	/* Its entry will be made from the cache. */
	if (load->defers_entry)
		return STORE_ROOM_ANY;
	LIST_EACH (link, &load->slots)
		room = MAX_OF(room, feed_room(CONTAINER_OF(link, struct slot, link)->feed));
	return room;
}

/* While more is coming for each feed that waits, their writes can share a transaction. */
static bool may_wait(const struct load *load)
{
	LIST_EACH (link, &load->slots) {
		const struct slot *slot = CONTAINER_OF(link, struct slot, link);

		if (slot->index < EAGER_ROWS ||
		    slot->feed->uids.count - slot->index <= EAGER_ROWS ||
		    feed_work_left(slot->feed) <= LOADER_URGENT)
			return false;
	}
	return load->loader->jobs > 0 || load->stage == LOAD_PROBING;
}

static struct load_write *load_write_new(struct load *load, const struct write_ops *ops,
					 enum load_stage stage)
{
	struct load_write *write = write_new(load->loader->account, ops, sizeof(*write));

	keep_uses(load->loader);
	write->load = load;
	write->room = room_for(load);
	write->write.lazy = may_wait(load);
	load_set_stage(load, stage);
	return write;
}

/* It may lie beside the former view only if it is what that was made of. */
static bool run_original(struct write *write, struct store_user *user, struct error *error_r)
{
	struct load_write *saving = (struct load_write *)write;
	const struct load *load = saving->load;
	struct slice original = buf_slice(&load->original);

	if (write->progress == 0) {
		struct digest digest =
			load->former.has_source ? digest_of(original) : (struct digest){0};

		saving->view_id = load->former.has_source &&
						  digest_equal(&digest, &load->former.source.digest)
					  ? load->former.id
					  : load->new_id;
	}
	return store_blob_put(
		user,
		&(struct store_blob){saving->view_id, STORE_BLOB_ORIGINAL, saving->room, original},
		&write->progress, error_r);
}

static void on_original_written(struct write *write, const struct error *failure)
{
	struct load_write *saving = (struct load_write *)write;

	(void)failure;
	saving->load->saved_id = saving->view_id;
	load_queue(saving->load);
}

void keep_original(struct load *load)
{
	static const struct write_ops ops = {"cache a message", run_original, on_original_written,
					     false};
	struct load_write *saving = load_write_new(load, &ops, LOAD_SAVING);

	if (load->new_id == 0)
		load->new_id = store_view_new_id(load->loader->account->accounts->store);
	saving->write.goal = load->original.len;
	saving->write.lazy = false;
	write_submit(&saving->write, NULL, NULL);
}

static bool put_place(struct load_write *storing, struct store_user *user, struct error *error_r)
{
	const struct load *load = storing->load;

	storing->place =
		(struct store_place){load->uid, storing->rendition.state, storing->view_id};
	storing->result = store_place_put(user, &load->mailbox->stored, &storing->place,
					  load->former.id, error_r);
	return storing->result != STORE_FAILED;
}

static bool run_pointer(struct write *write, struct store_user *user, struct error *error_r)
{
	return put_place((struct load_write *)write, user, error_r);
}

static void on_pointer_written(struct write *write, const struct error *failure)
{
	struct load_write *storing = (struct load_write *)write;
	struct load *load = storing->load;

	if (failure != NULL) {
		load_fail(load, failure->text);
	} else if (storing->result == STORE_MISSING && !list_is_empty(&load->slots)) {
		load_fetch(load);
	} else {
		if (storing->result == STORE_FOUND && !load->lost)
			mailbox_set_place(load->mailbox, &storing->place);
		load_finish(load, NULL);
	}
}

void keep_pointer(struct load *load, const struct store_view *view)
{
	static const struct write_ops ops = {NULL, run_pointer, on_pointer_written, true};
	struct load_write *storing = load_write_new(load, &ops, LOAD_STORING);

	storing->view_id = view->id;
	storing->rendition.state = view->state;
	write_submit(&storing->write, NULL, NULL);
}

static bool run_blob(struct write *write, struct store_user *user, struct error *error_r)
{
	struct blob_write *large = (struct blob_write *)write;
	const struct store_blob blob = {large->held->id, STORE_BLOB_VIEW, large->room,
					buf_slice(&large->held->bytes)};

	return store_blob_put(user, &blob, &write->progress, error_r);
}

static void on_blob_written(struct write *write, const struct error *failure)
{
	(void)failure;
	held_unref(((struct blob_write *)write)->held);
}

/* The client does not wait for this: until it is done, the view is found in memory. */
static void keep_large_view(struct account *account, struct held_view *held, enum store_room room)
{
	static const struct write_ops ops = {"cache a message", run_blob, on_blob_written, false};
	struct blob_write *large = write_new(account, &ops, sizeof(*large));

	held->references++;
	large->held = held;
	large->room = room;
	large->write.goal = held->bytes.len;
	write_submit(&large->write, NULL, NULL);
}

/* A twin's blobs are left as they are, and so is an original that has been saved or read. */
static bool lacks_blob(const struct load_write *storing, struct store_user *user,
		       enum store_blob_kind kind)
{
	const struct load *load = storing->load;
	struct error ignored;
	size_t size;

	if (kind == STORE_BLOB_ORIGINAL && load->saved_id == storing->view_id)
		return false;
	return storing->view_id == load->new_id || storing->view_id == load->former.id ||
	       store_blob_size(user, storing->view_id, kind, &size, &ignored) != STORE_FOUND;
}

static bool put_blob(const struct load_write *storing, struct store_user *user,
		     enum store_blob_kind kind, const struct buf *bytes, struct error *error_r)
{
	const struct store_blob blob = {storing->view_id, kind, storing->room, buf_slice(bytes)};

	return bytes->len == 0 || bytes->len > STORE_STEP_BYTES ||
	       !lacks_blob(storing, user, kind) ||
	       store_blob_put(user, &blob, &(size_t){0}, error_r);
}

/* The original lets `refresh` work without the server, and APPEND restore a signature. */
static bool fill_cache(struct load_write *storing, struct store_user *user, struct error *error_r)
{
	const struct rendition *rendition = &storing->rendition;
	const struct slice columns[STORE_COLUMN_COUNT] = {
		[STORE_LISTING] = rendition->listing,
		[STORE_STRUCTURE] = rendition->structure,
		[STORE_FACTS] = rendition->facts,
	};

	if (rendition->verdict.len > 0 && !storing->load->withheld &&
	    !put_blob(storing, user, STORE_BLOB_ORIGINAL, &storing->load->original, error_r))
		return false;
	if (!message_is_rendered(rendition->state))
		return true;
	for (size_t done = 0; done < rendition->entry.len;) {
		if (!index_put(user, storing->view_id, rendition->entry, &done, error_r))
			return false;
	}
	storing->lacks_view =
		storing->view.len > STORE_STEP_BYTES && lacks_blob(storing, user, STORE_BLOB_VIEW);
	return store_summary_put(user, storing->view_id, columns, rendition->fingerprint,
				 error_r) &&
	       put_blob(storing, user, STORE_BLOB_VIEW, &storing->view, error_r);
}

static bool run_rendition(struct write *write, struct store_user *user, struct error *error_r)
{
	struct load_write *storing = (struct load_write *)write;
	const struct rendition *rendition = &storing->rendition;
	const struct load *load = storing->load;
	struct store_view view = {
		.id = rendition->followed ? load->former.id : load->new_id,
		.state = rendition->state,
		.has_source = !load->withheld,
		.source = {rendition->digest, rendition->opening, load->size, load->reported_size},
		.verdict = rendition->followed ? load->former.verdict : rendition->verdict,
	};
	struct error error;

	if (!lookup_remember_but_records(user, rendition->notes, write->records, error_r) ||
	    !store_view_put(user, &view, buf_slice(&load->alias), error_r))
		return false;
	storing->view_id = view.id;
	if (!put_place(storing, user, error_r) ||
	    (storing->place.view == view.id && !fill_cache(storing, user, error_r)))
		return false;
	if (rendition->sightings.len > 0 && !peers_apply(user, rendition->sightings, &error))
		log_warning("cannot keep a correspondent's certificate: %s", error.text);
	return true;
}

static void publish(struct load_write *storing)
{
	struct load *load = storing->load;
	struct held_view *held = NULL;

	if (load->former.id != 0 && storing->place.view != load->former.id)
		log_warning(
			"user %s: UID %u has been rendered anew: the server's bytes are not known "
			"to be those of its earlier view",
			load->loader->account->user->name, load->uid);
	/* Another process may have shown its own view meanwhile, and that one stands. */
	if (storing->place.view == storing->view_id && message_is_rendered(storing->place.state))
		held = held_new(load->loader, storing->view_id, &storing->view);
	if (held != NULL)
		deferral_note(load, held, storing->rendition.entry.len > 0);
	if (held != NULL && storing->lacks_view)
		keep_large_view(load->loader->account, held, storing->room);
	if (load->saved_id == storing->view_id && storing->rendition.verdict.len > 0)
		load->saved_id = 0;
	mailbox_set_place(load->mailbox, &storing->place);
	load_finish(load, held);
	held_unref(held);
}

/* The store has had this view's verdict and notes all along, so only the cache goes without. */
static bool publish_unwritten(struct load_write *storing, const struct error *failure)
{
	const struct load *load = storing->load;

	if (load->lost || !storing->rendition.followed || !load->former.has_source)
		return false;
	log_warning("user %s: cannot cache a message: %s", load->loader->account->user->name,
		    failure->text);
	storing->view_id = load->former.id;
	storing->place = (struct store_place){load->uid, storing->rendition.state, load->former.id};
	storing->lacks_view = false;
	publish(storing);
	return true;
}

static void on_rendition_written(struct write *write, const struct error *failure)
{
	struct load_write *storing = (struct load_write *)write;

	if (failure == NULL && storing->load->lost)
		load_finish(storing->load, NULL);
	else if (failure == NULL)
		publish(storing);
	else if (!publish_unwritten(storing, failure))
		load_fail(storing->load, failure->text);
	buf_free(&storing->reply);
	buf_free(&storing->view);
}

void keep_rendition(struct load *load, const struct rendition *rendition, struct job_result *result)
{
	static const struct write_ops adding = {NULL, run_rendition, on_rendition_written, false};
	static const struct write_ops replacing = {NULL, run_rendition, on_rendition_written, true};
	struct load_write *storing =
		load_write_new(load, load->former.id != 0 ? &replacing : &adding, LOAD_STORING);

	storing->rendition = *rendition;
	if (!load_may_teach(load))
		storing->rendition.sightings = SLICE("");
	/* A reload may have removed the index since the job began. */
	if (!load->loader->account->user->search_index)
		storing->rendition.entry = SLICE("");
	storing->reply = buf_take(&result->reply);
	storing->view = buf_take(&result->message);
	storing->write.bytes = load->original.len + storing->view.len;
	write_submit(&storing->write, NULL, NULL);
}
