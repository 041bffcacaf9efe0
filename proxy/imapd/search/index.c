/* Asks the search index about the candidates. What it does not cover, match.c reads as views. */
#include "proxy/imapd/search/search.h"

static bool uses_index(const struct search *search)
{
	return search_needs(search, IMAP_NEEDS_BODY) &&
	       task_account(&search->task)->user->search_index;
}

/* Returns whether there are any. */
static bool load_unexamined(struct search *search)
{
	imap_uids uids = {0};

	for (size_t i = 0; i < search->candidates.count; i++) {
		uint32_t uid = search->candidates.items[i];

		if (selection_state(search_selection(search), uid) == MESSAGE_UNKNOWN)
			*ARRAY_PUSH(&uids) = uid;
	}
	if (uids.count == 0)
		return false;
	search->task.supply = supply_new(&search->task, &uids, &(struct feed_needs){.index = true});
	return true;
}

/* A message that has just failed is not tried a second time by the same command. */
static void keep_examined(struct search *search)
{
	imap_uids *candidates = &search->candidates;
	size_t kept = 0;

	for (size_t i = 0; i < candidates->count; i++) {
		if (selection_state(search_selection(search), candidates->items[i]) !=
		    MESSAGE_UNKNOWN)
			candidates->items[kept++] = candidates->items[i];
	}
	candidates->count = kept;
}

/* This comes first, since a copy of a message that is in the index then needs no download. */
bool search_index_new_mail(struct search *search)
{
	enum feed_step step;

	if (search->task.supply == NULL && (!uses_index(search) || !load_unexamined(search)))
		return true;
	step = feed_next(search->task.supply->feed, &search->batch);
	if (step == FEED_BATCH)
		session_defer(search->task.session);
	if (step != FEED_END)
		return false;
	search_take_failure(search);
	supply_free(search->task.supply);
	search->task.supply = NULL;
	keep_examined(search);
	return true;
}

static bool needs_text(void *context, size_t candidate, imap_key_set possible)
{
	const struct search *search = context;
	uint32_t number = imap_uid_map_seq(&search->numbering, search->candidates.items[candidate]);

	return imap_plan_needs_text(&search->rendered_plan, number, possible);
}

static void wake(void *context)
{
	session_defer(((struct search *)context)->task.session);
}

bool search_ask_the_index(struct search *search)
{
	size_t count = search->candidates.count;

	if (search->index == NULL) {
		if (!uses_index(search))
			return true;
		search->index =
			index_query_new(task_account(&search->task), &search->request.program,
					count, &(struct index_asker){needs_text, wake, search});
	}
	for (size_t end = search_turn_end(search, count); search->cursor < end; search->cursor++) {
		const struct mailbox_entry *entry =
			mailbox_find(search_selection(search)->mailbox,
				     search->candidates.items[search->cursor]);

		if (message_is_rendered(entry->state))
			index_query_add(search->index, search->cursor, entry->view);
	}
	if (!search_is_through(search, count) || !index_query_run(search->index))
		return false;
	if (index_query_failure(search->index) != NULL)
		search_fail(search, index_query_failure(search->index));
	return true;
}
