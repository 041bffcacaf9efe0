/* The loader as a whole: its slots, its commands to the server, and running its stages. */
#include "proxy/imapd/limits.h"
#include "proxy/imapd/loader/internal.h"
#include "proxy/imapd/reply.h"

/* Milliseconds after which a waiting client is told something, lest it time out. */
#define KEEPALIVE 15000

void loader_start(struct task *task, imap_uids *uids, const struct loader_needs *needs)
{
	struct loader *loader = xcalloc(1, sizeof(*loader));

	loader_free(task->loader);
	task->loader = loader;
	loader->task = task;
	loader->session = task->session;
	loader->folder = task_selection(task)->folder;
	loader->needs = *needs;
	loader->by_uid = task->command->parsed.by_uid && !needs->by_number;
	loader->count = uids->count;
	loader->slots = xcalloc(uids->count, sizeof(*loader->slots));
	for (size_t i = 0; i < uids->count; i++) {
		loader->slots[i].uid = uids->items[i];
		loader->slots[i].unexamined =
			folder_state(loader->folder, uids->items[i]) == MESSAGE_UNKNOWN;
		loader->unexamined += loader->slots[i].unexamined;
	}
	ARRAY_FREE(uids);
	if (needs->view)
		loader->needs.columns |= STORE_MASK(STORE_STRUCTURE);
	loader->last_word = uv_now(session_loop(task->session));
	loader_account(loader)->sync_total += loader->unexamined;
	list_init(&loader->errands);
	list_init(&loader->unstored);
	loader_run(loader);
}

void loader_free(struct loader *loader)
{
	if (loader == NULL)
		return;
	probe_flush(loader);
	render_flush(loader);
	deliver_free(loader);
	if (loader->learning != NULL)
		job_cancel(loader->learning);
	for (size_t i = loader->released; i < loader->started; i++)
		render_release(loader, &loader->slots[i]);
	LIST_EACH (link, &loader->errands)
		loader_errand_done(CONTAINER_OF(link, struct errand, link));
	loader_account(loader)->sync_total -= loader->unexamined;
	ARRAY_FREE(&loader->ordinary);
	buf_free(&loader->offers);
	free(loader->slots);
	free(loader);
}

void loader_run(struct loader *loader)
{
	struct session *session = loader->session;
	uint64_t now = uv_now(session_loop(session));
	size_t started;

	do {
		started = loader->started;
		probe_run(loader);
		render_run(loader);
	} while (loader->started > started);
	if (now - loader->last_word >= KEEPALIVE && session_may_write(session, WRITER_ANYONE)) {
		reply_line(session, "* OK Still reading mail: %zu of %zu messages",
			   loader->delivered, loader->count);
		loader->last_word = now;
	}
}

void loader_send(struct loader *loader, size_t start, size_t end, enum slot_stage stage,
		 const char *items, imap_upstream_done *done)
{
	struct errand *errand = xmalloc(sizeof(*errand));
	imap_uids uids = {0};
	struct buf text = {0};

	*errand = (struct errand){.loader = loader, .start = start, .end = end};
	list_append(&loader->errands, &errand->link);
	for (size_t i = start; i < end; i++) {
		if (loader->slots[i].stage == stage)
			*ARRAY_PUSH(&uids) = loader->slots[i].uid;
	}
	buf_add_str(&text, loader->by_uid ? "UID FETCH " : "FETCH ");
	selection_write_set(session_selection(loader->session), &uids, loader->by_uid, &text);
	buf_printf(&text, " %s", items);
	task_send(loader->task, &text, done, errand);
	ARRAY_FREE(&uids);
}

struct errand loader_errand_done(void *context)
{
	struct errand *errand = context;
	struct errand copy = *errand;

	list_remove(&errand->link);
	free(errand);
	return copy;
}

void loader_fail(struct loader *loader, struct slot *slot, const char *cause)
{
	if (loader->failure.text[0] == '\0') {
		error_set(&loader->failure, "Cannot open the message with UID %u: %s", slot->uid,
			  cause);
		log_warning("user %s: UID %u: %s", loader_account(loader)->user->name, slot->uid,
			    cause);
	}
	render_release(loader, slot);
	slot->stage = SLOT_FAILED;
}

const char *loader_failure(const struct loader *loader)
{
	return loader->failure.text[0] != '\0' ? loader->failure.text : NULL;
}

bool loader_has_message(const struct loader *loader, const struct slot *slot)
{
	return imap_uid_map_seq(&session_selection(loader->session)->map, slot->uid) != 0;
}

static int compare_slot(const void *key, const void *slot)
{
	uint32_t wanted = *(const uint32_t *)key;
	uint32_t uid = ((const struct slot *)slot)->uid;

	return (wanted > uid) - (wanted < uid);
}

static struct slot *find(const struct loader *loader, uint32_t uid)
{
	return bsearch(&uid, loader->slots, loader->count, sizeof(*loader->slots), compare_slot);
}

size_t loader_awaits(const struct loader *loader, uint32_t uid)
{
	const struct slot *slot = list_is_empty(&loader->errands) ? NULL : find(loader, uid);

	if (slot != NULL && slot->stage == SLOT_PROBING)
		return SESSION_MAX_PROBED;
	return slot != NULL && slot->stage == SLOT_DOWNLOADING ? SESSION_MAX_DOWNLOAD : 0;
}

bool loader_is_swamped(const struct loader *loader)
{
	return loader->jobs > 1 && loader->rendering > LOADER_OVERRUN;
}

void loader_take(struct loader *loader, uint32_t uid, struct slice items,
		 struct imap_upstream *upstream)
{
	struct slot *slot = find(loader, uid);

	if (slot->stage == SLOT_PROBING)
		probe_take(loader, slot, items, imap_upstream_overflowed(upstream));
	else
		render_take(loader, slot, items, upstream);
}
