/*
 * Which messages a client is owed keywords of. The server is asked about all that are rendered,
 * with a status or not: else it would learn which ciphertext opens, and which signature is valid.
 */
#include "proxy/imapd/late_keywords.h"

#include "proxy/imapd/keyword_memo.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/task.h"

/* In one command, which then stays short enough for any server. */
#define MESSAGES_PER_COMMAND 500
#define RANGES_PER_COMMAND 40

static bool is_wanted(const struct selection *selection)
{
	return session_account(selection->session)->user->keywords;
}

static void on_rendered(struct mailbox_watcher *watcher, uint32_t uid)
{
	struct selection *selection = CONTAINER_OF(watcher, struct selection, late.watcher);

	if (!imap_seqset_has(&selection->late.bare, uid))
		return;
	if (imap_seqset_is_empty(&selection->late.due))
		session_defer(selection->session);
	imap_seqset_add(&selection->late.due, uid);
}

/* Of the messages of the selection that `uids` names, adds those in either state to its set. */
static void divide(const struct selection *selection, const struct imap_seqset *uids,
		   struct imap_seqset *unknown, struct imap_seqset *rendered)
{
	imap_uids present = {0};

	imap_uid_map_resolve(&selection->map, uids, true, &present);
	for (size_t i = 0; i < present.count; i++) {
		uint8_t state = selection_state(selection, present.items[i]);

		if (state != MESSAGE_ORDINARY)
			imap_seqset_add(state == MESSAGE_UNKNOWN ? unknown : rendered,
					present.items[i]);
	}
	ARRAY_FREE(&present);
}

/* The client may have the flags of any of these without their keywords. */
static void owe(struct selection *selection, const struct imap_seqset *uids)
{
	struct imap_seqset unknown = {0};
	struct imap_seqset rendered = {0};

	divide(selection, uids, &unknown, &rendered);
	imap_seqset_add_all(&selection->late.bare, &unknown);
	imap_seqset_add_all(&selection->late.bare, &rendered);
	imap_seqset_add_all(&selection->late.due, &rendered);
	imap_seqset_free(&unknown);
	imap_seqset_free(&rendered);
}

void late_keywords_watch(struct selection *selection)
{
	selection->late.watcher.rendered = on_rendered;
	mailbox_watch(selection->mailbox, &selection->late.watcher);
	owe(selection, &selection->late.bare);
}

void late_keywords_unwatch(struct selection *selection)
{
	if (selection->late.watcher.rendered != NULL)
		list_remove(&selection->late.watcher.link);
	selection->late.watcher.rendered = NULL;
}

void late_keywords_shown(struct selection *selection, uint32_t uid, uint8_t state)
{
	struct late_keywords *late = &selection->late;
	const struct imap_uid_map *map = &selection->map;

	if (state != MESSAGE_UNKNOWN) {
		imap_seqset_remove(&late->bare, uid);
		imap_seqset_remove(&late->due, uid);
	} else if (uid != 0 && is_wanted(selection)) {
		imap_seqset_add(&late->bare, uid);
	} else if (late->unnumbered == 0 && is_wanted(selection)) {
		late->unnumbered = imap_uid_map_uid(map, imap_uid_map_first_unknown(map) - 1) + 1;
	}
}

/* Frees the memo. */
static void keep_memo(struct selection *selection, struct keyword_memo *memo)
{
	struct buf bytes = {0};

	keyword_memo_write(memo, &bytes);
	mailbox_set_memo(selection->mailbox, buf_slice(&bytes));
	keyword_memo_free(memo);
	buf_free(&bytes);
}

static void remember(struct selection *selection)
{
	struct imap_seqset owed = {0};
	struct keyword_memo memo;

	divide(selection, &selection->late.bare, &owed, &owed);
	if (selection->late.unnumbered != 0)
		imap_seqset_add_range(&owed, selection->late.unnumbered, UINT32_MAX);
	keyword_memo_read(buf_slice(&selection->mailbox->memo), &memo);
	imap_seqset_add_all(&memo.unstamped, &owed);
	keep_memo(selection, &memo);
	imap_seqset_free(&owed);
}

void late_keywords_end(struct selection *selection)
{
	late_keywords_unwatch(selection);
	if (selection->mailbox != NULL &&
	    session_server_offers(selection->session, IMAP_CAP_CONDSTORE))
		remember(selection);
	imap_seqset_free(&selection->late.bare);
	imap_seqset_free(&selection->late.due);
}

void late_keywords_stamp(struct selection *selection)
{
	struct imap_seqset unknown = {0};
	struct imap_seqset rendered = {0};
	struct keyword_memo memo;

	if (selection->highest_modseq == 0 || selection->map.unknown > 0)
		return;
	keyword_memo_read(buf_slice(&selection->mailbox->memo), &memo);
	divide(selection, &memo.unstamped, &unknown, &rendered);
	if (!imap_seqset_is_empty(&rendered))
		keyword_memo_stamp(&memo, selection->highest_modseq, &rendered);
	imap_seqset_free(&memo.unstamped);
	memo.unstamped = unknown;
	keep_memo(selection, &memo);
	imap_seqset_free(&rendered);
}

/* Any client may be the one that missed them. Each set is recalled once in a selection. */
void late_keywords_recall(struct selection *selection, uint64_t since)
{
	struct late_keywords *late = &selection->late;
	struct keyword_memo memo;

	if (!is_wanted(selection) || (late->recalled && since >= late->recalled_since))
		return;
	keyword_memo_read(buf_slice(&selection->mailbox->memo), &memo);
	if (!late->recalled)
		owe(selection, &memo.unstamped);
	for (size_t i = 0; i < memo.count; i++) {
		uint64_t stamp = memo.stamps[i].modseq;

		if (since <= stamp && (!late->recalled || stamp < late->recalled_since))
			owe(selection, &memo.stamps[i].uids);
	}
	late->recalled = true;
	late->recalled_since = since;
	keyword_memo_free(&memo);
}

bool late_keywords_are_due(const struct selection *selection)
{
	return selection != NULL && session_state(selection->session) == SESSION_SELECTED &&
	       (selection->late.unnumbered != 0 || !imap_seqset_is_empty(&selection->late.due));
}

/* False if the UIDs have to be asked for first. A server that does not tell is not asked twice. */
static bool settle_unnumbered(struct selection *selection)
{
	struct late_keywords *late = &selection->late;
	struct imap_seqset uids = {0};

	late->numbering = selection->map.unknown > 0 && !late->numbering;
	if (late->numbering)
		return false;
	imap_seqset_add_range(&uids, late->unnumbered, UINT32_MAX);
	late->unnumbered = 0;
	owe(selection, &uids);
	imap_seqset_free(&uids);
	return true;
}

/* RFC 7162 3.1: a client that has enabled CONDSTORE gets the MODSEQ with each change of flags. */
static void ask_for_flags(struct task *task, struct imap_seqset *set)
{
	struct buf text = {0};
	bool has_modseq = session_has_enabled(task->session, IMAP_CAP_CONDSTORE) &&
			  session_server_offers(task->session, IMAP_CAP_CONDSTORE) &&
			  !task_selection(task)->lacks_modseq;

	buf_printf(&text, "%sFETCH ", task_uid_prefix(task));
	imap_seqset_write(set, &text);
	buf_add_str(&text, has_modseq ? " (UID FLAGS MODSEQ)" : " (UID FLAGS)");
	task_send(task, &text, NULL, NULL);
	imap_seqset_free(set);
}

void late_keywords_ask(struct task *task)
{
	struct selection *selection = task_selection(task);
	struct imap_seqset set = {0};
	imap_uids uids = {0};
	size_t count = 0;

	if (selection->late.unnumbered != 0 && !settle_unnumbered(selection)) {
		task_ask_uids(task, NULL);
		return;
	}
	imap_uid_map_resolve(&selection->map, &selection->late.due, true, &uids);
	imap_seqset_free(&selection->late.due);
	for (size_t i = 0; i < uids.count; i++) {
		imap_uid_map_add_to(&selection->map, uids.items[i], task->command->parsed.by_uid,
				    &set);
		if (++count == MESSAGES_PER_COMMAND || set.ranges.count == RANGES_PER_COMMAND ||
		    i + 1 == uids.count) {
			ask_for_flags(task, &set);
			count = 0;
		}
	}
	ARRAY_FREE(&uids);
}
