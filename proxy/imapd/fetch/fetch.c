/*
 * FETCH. One that needs no content, or only that of mail known to be ordinary, is relayed. Any
 * other is a task: a feed makes its messages ready, and merge.h answers them batch by batch.
 */
#include "proxy/imapd/commands/with_set.h"
#include "proxy/imapd/fetch/ahead.h"
#include "proxy/imapd/fetch/merge.h"
#include "proxy/imapd/fetch/request.h"
#include "proxy/imapd/forward.h"
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/selection.h"

enum fetch_step {
	STEP_NARROWING, /* the server says which messages have changed */
	STEP_ANSWERING,
};

struct fetch_task {
	struct task task;
	struct fetch_request request;
	enum fetch_step step;
	imap_uids uids;
	struct imap_seqset changed;
	struct merge merge;
};

static struct feed_needs needs_of(const struct imap_fetch_items *items)
{
	return (struct feed_needs){
		.columns =
			((items->needs & IMAP_NEED_LISTING) != 0 ? STORE_MASK(STORE_LISTING) : 0) |
			((items->needs & IMAP_NEED_STRUCTURE) != 0 ? STORE_MASK(STORE_STRUCTURE)
								   : 0),
		.view = (items->needs & IMAP_NEED_VIEW) != 0,
		.items = items,
	};
}

static void conclude(struct fetch_task *fetch)
{
	const char *failure = feed_failure(fetch->task.supply->feed);
	struct merge *merge = &fetch->merge;

	if (failure != NULL)
		task_finish(&fetch->task, "NO [UNAVAILABLE] %s", failure);
	else if (merge->refusal.len > 0)
		task_finish(&fetch->task, "%s", buf_cstr(&merge->refusal));
	else if (merge->expunged)
		task_finish(&fetch->task, "OK [EXPUNGEISSUED] Some messages have been expunged");
	else
		task_finish(&fetch->task, "OK Fetch completed");
}

static void begin_answering(struct fetch_task *fetch)
{
	struct feed_needs needs = needs_of(&fetch->request.items);

	fetch->step = STEP_ANSWERING;
	ahead_follow(&fetch->task, &fetch->uids, &needs);
	fetch->task.supply = supply_new(&fetch->task, &fetch->uids, &needs);
}

static void resume(struct task *task)
{
	struct fetch_task *fetch = (struct fetch_task *)task;
	struct feed_batch batch;

	while (task_is_running(task) && task->supply != NULL && merge_run(&fetch->merge)) {
		enum feed_step step = feed_next(task->supply->feed, &batch);

		if (step == FEED_BATCH)
			merge_start(&fetch->merge, batch);
		else if (step == FEED_WAIT)
			break;
		else if (ahead_is_asking(task))
			return;
		else
			conclude(fetch);
	}
	if (task_is_running(task) && task->supply != NULL)
		ahead_run(task);
}

static void on_narrowed(void *context, const struct imap_response *result)
{
	struct fetch_task *fetch = context;
	size_t kept = 0;

	for (size_t i = 0; i < fetch->uids.count; i++) {
		if (imap_seqset_has(&fetch->changed, fetch->uids.items[i]))
			fetch->uids.items[kept++] = fetch->uids.items[i];
	}
	fetch->uids.count = kept;
	if (!imap_response_is_ok(result) || fetch->uids.count == 0)
		task_finish_as(fetch, result);
	else
		begin_answering(fetch);
}

/* RFC 7162 3.1.4.1: the server applies the modifiers, and reports VANISHED, on a bare FETCH. */
static void begin_narrowing(struct fetch_task *fetch)
{
	struct task *task = &fetch->task;
	struct buf rest = {0};
	struct buf text = {0};

	fetch->step = STEP_NARROWING;
	buf_printf(&rest, " (UID) %.*s", SLICE_ARG(fetch->request.modifiers));
	if (selection_write_command(task_selection(task), &task->command->parsed,
				    fetch->request.set, buf_slice(&rest), &text))
		task_send(task, &text, on_narrowed, fetch);
	else
		task_finish(task, "OK No messages are saved");
	buf_free(&rest);
	buf_free(&text);
}

static void start(struct task *task)
{
	struct fetch_task *fetch = (struct fetch_task *)task;

	if (!selection_resolve(task_selection(task), fetch->request.set,
			       task->command->parsed.by_uid, &fetch->uids))
		task_finish(task,
			    "BAD The set is malformed, or names a message that does not exist");
	else if (fetch->request.modifiers.len > 0)
		begin_narrowing(fetch);
	else if (fetch->uids.count == 0)
		task_finish(task, "OK Fetch completed");
	else
		begin_answering(fetch);
}

static enum task_route route(struct task *task, uint32_t uid)
{
	struct fetch_task *fetch = (struct fetch_task *)task;

	return fetch->step == STEP_NARROWING ? TASK_ROUTE_GATHER : merge_route(&fetch->merge, uid);
}

/* The answer cannot be told from another client's flag change: a server may send both in one. */
static bool shows_change(const struct fetch_task *fetch, struct slice items)
{
	struct imap_scan value = {0};
	uint64_t modseq;

	return !imap_item_find(items, SLICE("MODSEQ"), &value.rest) ||
	       !imap_scan_char(&value, '(') || !imap_scan_u64(&value, &modseq) ||
	       modseq > fetch->request.changed_since;
}

static bool on_response(struct task *task, const struct imap_response *response)
{
	struct fetch_task *fetch = (struct fetch_task *)task;
	uint32_t uid;

	if (fetch->step != STEP_NARROWING)
		return merge_response(&fetch->merge, response);
	if (!slice_is(response->name, "FETCH"))
		return false;
	uid = imap_uid_map_uid(&task_selection(task)->map, response->number);
	if (uid != 0 && shows_change(fetch, response->arguments))
		imap_seqset_add(&fetch->changed, uid);
	forward_flag_change(task->session, response);
	return true;
}

static void free_fetch(struct task *task)
{
	struct fetch_task *fetch = (struct fetch_task *)task;

	ahead_leave(task);
	merge_free(&fetch->merge);
	fetch_request_free(&fetch->request);
	imap_seqset_free(&fetch->changed);
	ARRAY_FREE(&fetch->uids);
}

/* Relays a FETCH of ordinary mail, with its set narrowed to the messages that are known to be. */
static bool relay_if_ordinary(struct session *session, struct command *command,
			      const struct fetch_request *request)
{
	struct selection *selection = session_selection(session);
	bool by_uid = command->parsed.by_uid;
	imap_uids uids = {0};
	struct buf text = {0};
	bool ordinary = selection->map.unknown == 0 && request->modifiers.len == 0 &&
			(by_uid || !relay_is_under_way(session)) &&
			selection_resolve(selection, request->set, by_uid, &uids) && uids.count > 0;

	/* A command that is under way may yet announce messages that the set would name. */
	if (ordinary && relay_is_under_way(session))
		ordinary = !fetch_request_reaches_past(request, imap_uid_map_last(&selection->map));
	for (size_t i = 0; ordinary && i < uids.count; i++)
		ordinary = selection_state(selection, uids.items[i]) == MESSAGE_ORDINARY;
	if (ordinary) {
		buf_add_str(&text, by_uid ? "UID FETCH " : "FETCH ");
		selection_write_set(selection, &uids, by_uid, &text);
		buf_add(&text, slice_skip(command->parsed.arguments, request->set.len));
		relay_command_as(session, command, &text);
	}
	ARRAY_FREE(&uids);
	return ordinary;
}

void handle_fetch(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.needs_uids = true,
		.brings_news = true,
		.start = start,
		.resume = resume,
		.route = route,
		.response = on_response,
		.free = free_fetch,
	};
	struct slice arguments = command->parsed.arguments;
	struct fetch_request request;
	struct fetch_task *fetch;
	struct error error;

	if (!fetch_request_parse(arguments, &request, &error)) {
		task_answer(session, command, "BAD %s", error.text);
		return;
	}
	if (fetch_request_has_modseq(&request))
		session_enable(session, IMAP_CAP_CONDSTORE);
	if (request.modifiers.len > 0)
		late_keywords_recall(session_selection(session), request.changed_since);
	if (!fetch_request_needs_content(&request)) {
		relay_with_set(session, command, request.set,
			       slice_skip(arguments, request.set.len));
		fetch_request_free(&request);
	} else if (relay_if_ordinary(session, command, &request)) {
		fetch_request_free(&request);
	} else {
		fetch = task_new(session, command, &ops, sizeof(*fetch));
		fetch->request = request;
		fetch->merge = (struct merge){.task = &fetch->task, .items = &fetch->request.items};
	}
}
