/* No command here has "UID", so the server reports no expunge while the client has no command. */
#include "proxy/imapd/arrivals.h"

#include "proxy/imapd/limits.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/session_parts.h"
#include "proxy/imapd/supply.h"

/* A client that uploads or copies mail has it already. */
void arrivals_note(struct session *session, uint32_t count)
{
	struct arrivals *arrivals = &session_selection(session)->arrivals;
	const struct task *task = session_task(session);

	if (task == NULL || task->target.len == 0)
		arrivals->count = MIN_OF(arrivals->count + count, SESSION_MAX_ARRIVALS);
}

bool arrivals_are_due(const struct selection *selection)
{
	return selection != NULL && selection->arrivals.count > 0;
}

static uint32_t first_arrival(const struct selection *selection)
{
	uint32_t count = imap_uid_map_count(&selection->map);

	return count - MIN_OF(count, selection->arrivals.count) + 1;
}

static void start_feed(struct task *task)
{
	struct selection *selection = task_selection(task);
	imap_uids uids = {0};

	for (uint32_t seq = first_arrival(selection); seq <= imap_uid_map_count(&selection->map);
	     seq++) {
		uint32_t uid = imap_uid_map_uid(&selection->map, seq);

		if (uid != 0 && selection_state(selection, uid) == MESSAGE_UNKNOWN)
			*ARRAY_PUSH(&uids) = uid;
	}
	selection->arrivals = (struct arrivals){0};
	/* A key that has just been imported has to count. */
	session_poll_store(task->session);
	task->supply = supply_new(task, &uids, &(struct feed_needs){.purpose = FEED_FOR_ARRIVALS});
}

/* Returns whether it has sent a command. */
static bool ask_uids(struct task *task)
{
	struct selection *selection = task_selection(task);
	uint32_t count = imap_uid_map_count(&selection->map);

	if (selection->map.unknown == 0 || selection->arrivals.has_asked_uids)
		return false;
	selection->arrivals.has_asked_uids = true;
	task_sendf(task, NULL, NULL, "FETCH %u:%u (UID)", MIN_OF(first_arrival(selection), count),
		   count);
	return true;
}

bool arrivals_run(struct task *task, bool must_yield)
{
	enum feed_step step = FEED_WAIT;
	struct feed_batch batch;

	if (task->supply == NULL && (task_is_asking(task) || (!must_yield && ask_uids(task))))
		return false;
	if (task->supply == NULL && must_yield) {
		task_selection(task)->arrivals.has_asked_uids = false;
		return true;
	}
	if (task->supply == NULL)
		start_feed(task);
	task->supply->is_paused = must_yield;
	while (!must_yield && (step = feed_next(task->supply->feed, &batch)) == FEED_BATCH)
		continue;
	if (task_is_asking(task) || (step != FEED_END && !must_yield))
		return false;
	supply_free(task->supply);
	task->supply = NULL;
	return true;
}

static void resume(struct task *task)
{
	if (arrivals_run(task, session_is_wanted(task->session)))
		task_finish(task, "OK");
}

static bool take_answer(struct task *task, const struct imap_response *response)
{
	return news_take_answer(task->session, response);
}

bool arrivals_start(struct session *session)
{
	static const struct task_ops ops = {
		.is_unasked = true,
		.hides_results = true,
		.resume = resume,
		.route = task_gather_all,
		.response = take_answer,
	};
	struct command *command;

	if (session_state(session) != SESSION_SELECTED ||
	    !arrivals_are_due(session_selection(session)) || session_task(session) != NULL ||
	    session_is_wanted(session) || !session_server_is_idle(session))
		return false;
	command = xcalloc(1, sizeof(*command));
	command->name = "new mail";
	task_new(session, command, &ops, sizeof(struct task));
	return true;
}
