/* Gets a message's stored bytes, has a worker render them, and stores the result. */
#include "proxy/imapd/held_view.h"
#include "proxy/imapd/limits.h"
#include "proxy/imapd/loader/internal.h"
#include "proxy/views/outgoing/lookup.h"
#include "proxy/views/peers.h"
#include "store/blob.h"

/* What a message of unknown size, and any message at least, counts for in the window. */
#define GUESSED_SIZE (64 * KIB)
#define LEAST_SIZE (8 * KIB)
/* A larger original is stored before it is rendered, so that it is not held twice. */
#define KEEP_ORIGINAL (1 * MIB)
/* Results are stored together: after so many, or so many milliseconds, or when no more are due. */
#define STORE_COUNT 8
#define STORE_DELAY 100

static void set_share(struct loader *loader, struct slot *slot, size_t size)
{
	loader->window -= slot->share;
	slot->share = (uint32_t)size;
	loader->window += size;
}

static void end_job(struct work *work)
{
	work->job = NULL;
	work->loader->jobs--;
	work->loader->rendering -= work->slot->share;
}

void render_release(struct loader *loader, struct slot *slot)
{
	struct work *work = slot->work;

	if (work != NULL && work->job != NULL) {
		job_cancel(work->job);
		end_job(work);
	}
	set_share(loader, slot, 0);
	if (work == NULL)
		return;
	loader->kept -= work->kept;
	list_remove(&work->link);
	buf_free(&work->reply);
	buf_free(&work->view);
	buf_free(&work->original);
	free(work);
	slot->work = NULL;
}

/*
 * A view that the task wants stays in memory, since the cache may be too small to keep it. Small
 * messages may inflate, so past a bound only the one that is needed next does.
 */
static bool is_worth_keeping(const struct loader *loader, const struct work *work)
{
	return loader->needs.view && !work->outrun && work->view.len > 0 &&
	       (loader->kept < LOADER_OVERRUN || work->slot->incomplete ||
		work->slot == &loader->slots[loader->delivered]);
}

static void settle(struct loader *loader, struct work *work)
{
	struct slot *slot = work->slot;

	slot->stage = SLOT_READY;
	list_remove(&work->link);
	buf_free(&work->reply);
	buf_free(&work->original);
	if (!is_worth_keeping(loader, work)) {
		render_release(loader, slot);
		return;
	}
	set_share(loader, slot, MAX_OF(work->view.len, LEAST_SIZE));
	work->kept = work->view.len;
	loader->kept += work->kept;
}

static void rendition_store(struct store_user *user, struct store_mailbox *mailbox, uint32_t uid,
			    const struct rendition *rendition, struct slice view,
			    struct slice original)
{
	struct store_message row = {
		.uid = uid,
		.state = rendition->state,
		.columns = {rendition->listing, rendition->structure, rendition->facts},
	};
	bool pinned = rendition->verdict.len > 0;
	struct error error;

	lookup_remember(user, rendition->notes, &error);
	if (pinned)
		store_pin_put(mailbox, uid, rendition->verdict, &error);
	store_message_put(mailbox, &row, rendition->fingerprint, &error);
	/* The original lets `refresh` work without the server, and APPEND restore a signature. */
	if (original.len > 0 && pinned)
		store_blob_put(mailbox, uid, STORE_BLOB_ORIGINAL, original, &error);
	if (message_is_rendered(rendition->state))
		store_blob_put(mailbox, uid, STORE_BLOB_VIEW, view, &error);
	if (rendition->sightings.len > 0 && !peers_apply(user, rendition->sightings, &error))
		log_warning("cannot keep a correspondent's certificate: %s", error.text);
}

/* Nothing of a view is shown before its verdict and its confidential notes are committed. */
void render_flush(struct loader *loader)
{
	struct account *account = loader_account(loader);
	struct store *store = store_user_store(account->store_user);
	struct error error;
	bool stored;

	if (list_is_empty(&loader->unstored))
		return;
	store_begin(store);
	LIST_EACH (link, &loader->unstored) {
		struct work *work = CONTAINER_OF(link, struct work, link);

		/* Another session has shown its rendering meanwhile, perhaps with other keys. */
		work->outrun = !work->pinned && !work->slot->incomplete &&
			       folder_state(loader->folder, work->slot->uid) != MESSAGE_UNKNOWN;
		if (!work->outrun)
			rendition_store(account->store_user, loader->folder->mailbox,
					work->slot->uid, &work->rendition, buf_slice(&work->view),
					buf_slice(&work->original));
	}
	stored = store_commit(store, &error);
	LIST_EACH (link, &loader->unstored) {
		struct work *work = CONTAINER_OF(link, struct work, link);

		if (stored && !work->outrun)
			folder_set_state(loader->folder, work->slot->uid, work->rendition.state);
		if (stored)
			settle(loader, work);
		else
			loader_fail(loader, work->slot, error.text);
	}
	loader->unstored_count = 0;
}

/* Each message that needs the agent would wait as long again, so those fail at once instead. */
static void do_without_agent(struct loader *loader)
{
	if (loader->agent_stalled)
		return;
	loader->agent_stalled = true;
	for (size_t i = loader->delivered; i < loader->started; i++) {
		if (loader->slots[i].stage == SLOT_RENDERING)
			render_restart(loader, &loader->slots[i]);
	}
}

/*
 * gpg may be waiting for a passphrase or a card, which is no fault of the message. But if the same
 * one is late again, it may be slow by itself, and must not keep the others closed.
 */
static void fail_job(struct loader *loader, struct slot *slot, const struct job_result *result)
{
	loader_fail(loader, slot, result->error.text);
	if (result->outcome == JOB_CRASHED)
		folder_add_casualty(loader->folder, slot->uid, VIEW_REASON_CRASH);
	if (result->outcome != JOB_TIMED_OUT)
		return;
	if (loader_account(loader)->user->keyring.engine != KEYRING_GNUPG)
		folder_add_casualty(loader->folder, slot->uid, VIEW_REASON_TOO_SLOW);
	else if (!folder_mark_late(loader->folder, slot->uid))
		do_without_agent(loader);
}

static void send_again(struct loader *loader, struct slot *slot)
{
	if (slot->sent_again) {
		loader_fail(loader, slot, "a worker gave no view");
		return;
	}
	slot->sent_again = true;
	render_restart(loader, slot);
}

static void on_rendered(void *context, struct job_result *result)
{
	struct work *work = context;
	struct loader *loader = work->loader;

	end_job(work);
	work->reply = buf_take(&result->reply);
	work->view = buf_take(&result->message);
	work->original = buf_take(&result->sent);
	if (result->outcome == JOB_DONE &&
	    !rendition_unpack(buf_slice(&work->reply), buf_slice(&work->view), &work->rendition)) {
		result->outcome = JOB_CRASHED;
		error_set(&result->error, "a worker's reply does not fit its view");
		account_retire_workers(loader_account(loader));
	}
	if (result->outcome == JOB_DONE && work->rendition.state == MESSAGE_UNKNOWN) {
		send_again(loader, work->slot);
	} else if (result->outcome == JOB_DONE) {
		work->slot->stage = SLOT_STORING;
		list_append(&loader->unstored, &work->link);
		if (loader->unstored_count++ == 0)
			loader->unstored_since = uv_now(session_loop(loader->session));
	} else {
		fail_job(loader, work->slot, result);
	}
	session_run(loader->session);
}

/* For a message that no worker can even describe, or that is too large to hold. */
static void leave_to_server(struct loader *loader, struct slot *slot, const char *cause)
{
	if (message_is_rendered(folder_state(loader->folder, slot->uid))) {
		loader_fail(loader, slot, cause);
		return;
	}
	log_warning("user %s: UID %u is served as it is stored: %s",
		    loader_account(loader)->user->name, slot->uid, cause);
	folder_set_state(loader->folder, slot->uid, MESSAGE_ORDINARY);
	*ARRAY_PUSH(&loader->ordinary) = slot->uid;
	probe_flush(loader);
	render_release(loader, slot);
	slot->stage = SLOT_READY;
}

static void submit(struct loader *loader, struct slot *slot, struct buf *message,
		   const struct render_order *order)
{
	struct work *work = xcalloc(1, sizeof(*work));
	struct job_request request = {
		.kind = JOB_RENDER,
		.keep_message = message->len <= KEEP_ORIGINAL,
		.urgent = loader->count <= LOADER_URGENT,
		.done = on_rendered,
		.context = work,
	};
	struct error error;

	if (!request.keep_message &&
	    !store_blob_put(loader->folder->mailbox, slot->uid, STORE_BLOB_ORIGINAL,
			    buf_slice(message), &error))
		log_warning("user %s: %s", loader_account(loader)->user->name, error.text);
	set_share(loader, slot, MAX_OF(message->len, LEAST_SIZE));
	list_init(&work->link);
	work->loader = loader;
	work->slot = slot;
	work->pinned = order->pinned.len > 0;
	slot->work = work;
	slot->stage = SLOT_RENDERING;
	render_order_pack(&request.args, order);
	request.message = buf_take(message);
	loader->jobs++;
	loader->rendering += slot->share;
	work->job = account_submit(loader_account(loader), &request);
}

/* Takes over `message`. A verdict from before makes the view what it was. */
static void render(struct loader *loader, struct slot *slot, struct buf *message)
{
	struct render_order order = {.settings = loader_account(loader)->user->view,
				     .frugal = !slot->sent_again,
				     .without_agent = loader->agent_stalled};
	enum view_reason reason;
	unsigned casualties = folder_casualties(loader->folder, slot->uid, &reason);
	struct buf verdict = {0};
	struct error error;
	enum store_result found =
		store_pin_get(loader->folder->mailbox, slot->uid, &verdict, &error);

	order.pinned = buf_slice(&verdict);
	if (casualties >= SESSION_MAX_CASUALTIES && found == STORE_MISSING)
		order.set_aside = reason;
	if (found == STORE_FAILED)
		loader_fail(loader, slot, error.text);
	else if (casualties > SESSION_MAX_CASUALTIES && found == STORE_MISSING)
		leave_to_server(loader, slot, "it keeps ending workers");
	else
		submit(loader, slot, message, &order);
	buf_free(message);
	buf_free(&verdict);
}

void render_take(struct loader *loader, struct slot *slot, struct slice items,
		 struct imap_upstream *upstream)
{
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
	if (imap_upstream_overflowed(upstream)) {
		leave_to_server(loader, slot, "it is too large to hold in memory");
	} else if (content.len > 0) {
		message = imap_upstream_detach(upstream, content);
		render(loader, slot, &message);
	}
	buf_free(&scratch);
}

static void download(struct loader *loader, size_t start, size_t end);

/* A server may give up on a batch at its first bad message, so the others get a second chance. */
static void on_downloaded(void *context, const struct imap_response *result)
{
	struct errand errand = loader_errand_done(context);
	struct loader *loader = errand.loader;
	bool alone = errand.end - errand.start == 1;
	struct error cause;

	error_set(&cause, "the server did not send it (%.*s %.*s)", SLICE_ARG(result->name),
		  SLICE_ARG(result->arguments));
	for (size_t i = errand.start; i < errand.end; i++) {
		struct slot *slot = &loader->slots[i];

		if (slot->stage != SLOT_DOWNLOADING)
			continue;
		if (!loader_has_message(loader, slot) ||
		    (alone && slice_is(result->code, "EXPUNGEISSUED"))) {
			render_release(loader, slot);
			slot->stage = SLOT_GONE;
		} else if (alone) {
			loader_fail(loader, slot, cause.text);
		} else {
			download(loader, i, i + 1);
		}
	}
}

static void download(struct loader *loader, size_t start, size_t end)
{
	loader_send(loader, start, end, SLOT_DOWNLOADING, "(UID BODY.PEEK[])", on_downloaded);
}

static bool is_cached(const struct loader *loader, const struct slot *slot)
{
	struct error error;
	size_t size;

	return !loader->needs.view || held_view_find(loader->session, slot->uid) != NULL ||
	       store_blob_size(loader->folder->mailbox, slot->uid, STORE_BLOB_VIEW, &size,
			       &error) == STORE_FOUND;
}

/* Sets the slot on its way. Returns whether it has to be downloaded. */
static bool start(struct loader *loader, struct slot *slot)
{
	uint8_t state = folder_state(loader->folder, slot->uid);
	struct buf original = {0};
	struct error error;

	if (state == MESSAGE_ORDINARY ||
	    (message_is_rendered(state) && !slot->incomplete && is_cached(loader, slot))) {
		slot->stage = SLOT_READY;
	} else if (!loader_has_message(loader, slot)) {
		slot->stage = SLOT_GONE;
	} else if ((state != MESSAGE_UNKNOWN || slot->sent_again) &&
		   store_blob_get(loader->folder->mailbox, slot->uid, STORE_BLOB_ORIGINAL, 0,
				  SIZE_MAX, &original, &error) == STORE_FOUND) {
		render(loader, slot, &original);
	} else {
		slot->stage = SLOT_DOWNLOADING;
		set_share(loader, slot,
			  slot->size > 0 ? MAX_OF(slot->size, LEAST_SIZE) : GUESSED_SIZE);
	}
	return slot->stage == SLOT_DOWNLOADING;
}

void render_restart(struct loader *loader, struct slot *slot)
{
	size_t index = (size_t)(slot - loader->slots);

	render_release(loader, slot);
	if (start(loader, slot))
		download(loader, index, index + 1);
}

/* Whether a download now would be a batch, not a trickle that costs a round trip a message. */
static bool is_worth_a_trip(const struct loader *loader)
{
	size_t ahead = MIN_OF(loader->started + loader->probe_size / 2, loader->count - 1);

	return loader->window == 0 ||
	       (loader->window <= LOADER_WINDOW / 2 && loader->slots[ahead].stage != SLOT_PROBING);
}

void render_run(struct loader *loader)
{
	uint64_t now = uv_now(session_loop(loader->session));
	size_t first = loader->started;
	size_t end = MIN_OF(loader->probed, loader->released + LOADER_LOOKAHEAD);
	bool wanted = false;

	if (loader->jobs == 0 || loader->unstored_count >= STORE_COUNT ||
	    now - loader->unstored_since >= STORE_DELAY)
		render_flush(loader);
	if (loader->started >= end || !is_worth_a_trip(loader))
		return;
	for (; loader->started < end && loader->window < LOADER_WINDOW; loader->started++) {
		struct slot *slot = &loader->slots[loader->started];

		if (slot->stage == SLOT_PROBING)
			break;
		if (slot->stage == SLOT_CLASSIFIED)
			wanted |= start(loader, slot);
	}
	if (wanted)
		download(loader, first, loader->started);
}
