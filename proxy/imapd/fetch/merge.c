/* Interleaving relayed and rendered FETCH responses. */
#include "proxy/imapd/fetch/merge.h"

#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/upstream/imap_limits.h"

/*
 * Fetched without PEEK and thrown away, it has the server set \Seen exactly as the client's own
 * items would: by its rights, and with the same FLAGS and MODSEQ in the response.
 */
#define SEEN_ITEM "BODY[HEADER.FIELDS (DATE)]"

static bool is_servers(const struct imap_fetch_item *item)
{
	return item->kind == IMAP_FETCH_SERVER && !slice_is(buf_slice(&item->label), "UID");
}

static void take_result(struct merge *merge, const struct imap_response *result)
{
	merge->expunged |= slice_is(result->code, "EXPUNGEISSUED");
	if (!imap_response_is_ok(result) && merge->refusal.len == 0)
		reply_translate_status(merge->task->session, result, &merge->refusal);
}

static void on_rendered_done(void *context, const struct imap_response *result)
{
	struct merge *merge = context;

	merge->awaits_rendered = false;
	take_result(merge, result);
}

static void on_ordinary_done(void *context, const struct imap_response *result)
{
	struct merge *merge = context;

	merge->awaits_ordinary = false;
	take_result(merge, result);
}

/* Begins a FETCH of the batch's messages with this outcome, up to its items. False if none has. */
static bool begin_command(const struct merge *merge, enum loaded_outcome outcome, struct buf *text)
{
	imap_uids uids = {0};

	for (size_t i = 0; i < merge->batch.count; i++) {
		if (merge->batch.messages[i].outcome == outcome)
			*ARRAY_PUSH(&uids) = merge->batch.messages[i].uid;
	}
	if (uids.count == 0)
		return false;
	buf_printf(text, "%sFETCH ", task_uid_prefix(merge->task));
	selection_write_set(task_selection(merge->task), &uids, merge->task->command->parsed.by_uid,
			    text);
	buf_add_str(text, " (");
	ARRAY_FREE(&uids);
	return true;
}

static void ask_about_rendered(struct merge *merge)
{
	const struct imap_fetch_items *items = merge->items;
	struct buf text = {0};

	merge->asked = items->sets_seen;
	for (size_t i = 0; i < items->all.count; i++)
		merge->asked += is_servers(&items->all.items[i]);
	if (merge->asked == 0 || !begin_command(merge, LOADED_RENDERED, &text))
		return;
	buf_add_str(&text, "UID");
	for (size_t i = 0; i < items->all.count; i++) {
		if (is_servers(&items->all.items[i]))
			buf_printf(&text, " %.*s",
				   SLICE_ARG(buf_slice(&items->all.items[i].request)));
	}
	buf_add_str(&text, items->sets_seen ? " " SEEN_ITEM ")" : ")");
	merge->awaits_rendered = true;
	task_send(merge->task, &text, on_rendered_done, merge);
}

static void ask_about_ordinary(struct merge *merge)
{
	struct buf text = {0};

	if (!begin_command(merge, LOADED_ORDINARY, &text))
		return;
	for (size_t i = 0; i < merge->items->all.count; i++) {
		buf_add(&text, buf_slice(&merge->items->all.items[i].request));
		buf_add_char(&text, i + 1 < merge->items->all.count ? ' ' : ')');
	}
	merge->awaits_ordinary = true;
	task_send(merge->task, &text, on_ordinary_done, merge);
}

void merge_start(struct merge *merge, struct feed_batch batch)
{
	merge->batch = batch;
	merge->next = merge->streamed = merge->last_found = merge->entries.count = 0;
	buf_clear(&merge->served);
	ask_about_rendered(merge);
	ask_about_ordinary(merge);
	for (size_t i = 0; i < batch.count; i++)
		ARRAY_PUSH(&merge->entries)->missing = merge->asked;
}

static struct slice served_of(const struct merge *merge, const struct merge_entry *entry)
{
	return slice_sub(buf_slice(&merge->served), entry->offset, entry->len);
}

static void refuse(struct merge *merge, const char *text)
{
	if (merge->refusal.len == 0)
		buf_printf(&merge->refusal, "NO %s", text);
}

/* False if the message gets no response. */
static bool answer_rendered(struct merge *merge, const struct loaded *message,
			    const struct merge_entry *entry)
{
	const char *failure;

	if (imap_uid_map_seq(&task_selection(merge->task)->map, message->uid) == 0)
		return false;
	if (merge->asked > 0 && entry->len == 0) {
		if (!merge->expunged)
			refuse(merge, "[UNAVAILABLE] The server left a message out of its answer");
		return false;
	}
	failure = answer_make(&merge->answer, merge->task, merge->items, message,
			      served_of(merge, entry));
	if (failure != NULL)
		refuse(merge, failure);
	return failure == NULL;
}

/* Writes the responses that are due. False if the client, or a thread, has to catch up first. */
static bool write_due(struct merge *merge)
{
	for (;;) {
		const struct loaded *message;

		if (merge->answer.text.len > 0 &&
		    !answer_send(&merge->answer, merge->task->session))
			return false;
		if (merge->next == merge->batch.count)
			return true;
		message = &merge->batch.messages[merge->next];
		if (message->outcome == LOADED_ORDINARY && merge->awaits_ordinary &&
		    merge->next >= merge->streamed)
			return true;
		if (message->outcome == LOADED_RENDERED) {
			if (merge->awaits_rendered && merge->entries.items[merge->next].missing > 0)
				return true;
			if (!sections_make(&merge->answer.sections, merge->task->session,
					   merge->items, message) ||
			    !session_may_write(merge->task->session, SPEAKER_TASK))
				return false;
			if (!answer_rendered(merge, message, &merge->entries.items[merge->next]))
				answer_clear(&merge->answer);
		}
		merge->expunged |=
			message->outcome == LOADED_GONE && !merge->task->command->parsed.by_uid;
		merge->next++;
	}
}

bool merge_run(struct merge *merge)
{
	if (!write_due(merge) || merge->next < merge->batch.count || merge->awaits_rendered ||
	    merge->awaits_ordinary)
		return false;
	merge->batch.count = merge->next = 0;
	return true;
}

/* The index of a message in the batch, or SIZE_MAX. Responses nearly always come in order. */
static size_t find(struct merge *merge, uint32_t uid)
{
	const struct loaded *messages = merge->batch.messages;
	size_t index = merge->last_found;

	if (merge->batch.count == 0 || uid < messages[0].uid ||
	    uid > messages[merge->batch.count - 1].uid)
		return SIZE_MAX;
	while (messages[index].uid < uid)
		index++;
	while (messages[index].uid > uid)
		index--;
	merge->last_found = index;
	return messages[index].uid == uid ? index : SIZE_MAX;
}

enum task_route merge_route(struct merge *merge, uint32_t uid)
{
	size_t index = find(merge, uid);

	if (index == SIZE_MAX || merge->batch.messages[index].outcome != LOADED_ORDINARY)
		return TASK_ROUTE_DEFAULT;
	merge->streamed = MAX_OF(merge->streamed, index);
	if (!write_due(merge))
		return TASK_ROUTE_WAIT;
	merge->streamed = MAX_OF(merge->streamed, index + 1);
	return TASK_ROUTE_DEFAULT;
}

static bool was_asked_for(const struct merge *merge, struct slice label)
{
	for (size_t i = 0; i < merge->items->all.count; i++) {
		const struct imap_fetch_item *item = &merge->items->all.items[i];

		if (item->kind == IMAP_FETCH_SERVER &&
		    slice_equal_nocase(buf_slice(&item->label), label))
			return true;
	}
	return false;
}

/* A server may split its answer, or send a flag change first: so the items accumulate. */
static void accumulate(struct merge *merge, struct merge_entry *entry, struct slice items)
{
	struct imap_scan scan = imap_scan_start(items);
	size_t offset = merge->served.len;
	struct slice earlier;
	struct slice ignored;
	struct imap_item item;

	/* With room for both, the earlier items stay where they are while they are copied. */
	buf_reserve(&merge->served, 2 * items.len + entry->len + 1);
	earlier = served_of(merge, entry);
	while (imap_item_next(&scan, &item)) {
		bool is_content = imap_label_is_content(item.label);

		if (slice_is(item.label, "UID"))
			continue;
		if (entry->missing > 0 &&
		    (is_content ? merge->items->sets_seen
				: was_asked_for(merge, item.label) &&
					  !imap_item_find(earlier, item.label, &ignored)))
			entry->missing--;
		if (is_content)
			continue;
		buf_add(&merge->served, item.label);
		buf_add_char(&merge->served, ' ');
		buf_add(&merge->served, item.value);
		buf_add_char(&merge->served, ' ');
	}
	buf_add(&merge->served, earlier);
	/* Never empty, which is what tells that the server has spoken. */
	buf_add_char(&merge->served, ' ');
	entry->offset = offset;
	entry->len = merge->served.len - offset;
}

bool merge_response(struct merge *merge, const struct imap_response *response)
{
	const struct imap_uid_map *map = &task_selection(merge->task)->map;
	size_t index = slice_is(response->name, "FETCH")
			       ? find(merge, imap_uid_map_uid(map, response->number))
			       : SIZE_MAX;

	if (index == SIZE_MAX || index < merge->next || merge->asked == 0 ||
	    merge->batch.messages[index].outcome != LOADED_RENDERED ||
	    merge->served.len + response->arguments.len > IMAP_UPSTREAM_MAX_RESPONSE)
		return false;
	accumulate(merge, &merge->entries.items[index], response->arguments);
	return true;
}

void merge_free(struct merge *merge)
{
	ARRAY_FREE(&merge->entries);
	buf_free(&merge->served);
	buf_free(&merge->refusal);
	answer_free(&merge->answer);
}
