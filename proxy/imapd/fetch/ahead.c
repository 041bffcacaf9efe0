/* The selection's feed that reads ahead. Each command that it is for knows where its messages
 * start. */
#include "proxy/imapd/fetch/ahead.h"

#include "proxy/imapd/fetch/request.h"
#include "proxy/imapd/selection.h"

/* It is for at most so many messages. */
#define MAX_AHEAD 256
/* From so many on, the client is taken to be pulling the rest of the mailbox. */
#define PULL_SIZE 32

struct plan {
	imap_uids uids; /* in the order of the commands */
	struct imap_seqset taken;
	bool needs_view;
};

static void add_uids(struct plan *plan, const imap_uids *uids)
{
	for (size_t i = 0; i < uids->count; i++) {
		if (!imap_seqset_has(&plan->taken, uids->items[i]))
			*ARRAY_PUSH(&plan->uids) = uids->items[i];
		imap_seqset_add(&plan->taken, uids->items[i]);
	}
}

/* Adds the messages of a queued UID FETCH, if it is one that asks for content and they fit. */
static bool add_command(struct plan *plan, const struct selection *selection,
			struct command *command)
{
	struct fetch_request request;
	imap_uids uids = {0};
	struct error error;

	if (!command->parsed.by_uid || !slice_is(command->parsed.name, "FETCH") ||
	    !fetch_request_parse(command->parsed.arguments, &request, &error))
		return false;
	command->is_read_ahead = fetch_request_needs_content(&request) &&
				 request.modifiers.len == 0 &&
				 selection_resolve(selection, request.set, true, &uids) &&
				 plan->uids.count + uids.count <= MAX_AHEAD;
	if (command->is_read_ahead) {
		command->ahead_start = plan->uids.count;
		plan->needs_view |= (request.items.needs & IMAP_NEED_VIEW) != 0;
		add_uids(plan, &uids);
	}
	ARRAY_FREE(&uids);
	fetch_request_free(&request);
	return command->is_read_ahead;
}

static size_t extent_of(const struct selection *selection, const imap_uids *uids)
{
	uint32_t first = imap_uid_map_seq(&selection->map, uids->items[0]);
	bool ascends = uids->items[0] < uids->items[uids->count - 1];

	if (uids->count < PULL_SIZE)
		return uids->count;
	return ascends ? imap_uid_map_count(&selection->map) - first + 1 : first;
}

static void stop(struct selection *selection)
{
	supply_free(selection->ahead);
	selection->ahead = NULL;
}

static void start(struct task *task, const imap_uids *uids, bool needs_view)
{
	struct selection *selection = task_selection(task);
	struct command *next = session_next_command(task->session, NULL);
	struct plan plan = {.needs_view = needs_view};

	stop(selection);
	if (next == NULL || uids->count == 0 || uids->count > MAX_AHEAD)
		return;
	add_uids(&plan, uids);
	while (next != NULL && add_command(&plan, selection, next))
		next = session_next_command(task->session, next);
	if (plan.uids.count > uids->count) {
		selection->ahead_extent = extent_of(selection, &plan.uids);
		selection->ahead =
			supply_new(task, &plan.uids,
				   &(struct feed_needs){.view = plan.needs_view,
							.extent = selection->ahead_extent});
	}
	ARRAY_FREE(&plan.uids);
	imap_seqset_free(&plan.taken);
}

void ahead_follow(struct task *task, const imap_uids *uids, struct feed_needs *needs)
{
	struct selection *selection = task_selection(task);

	if (task->command->is_read_ahead && selection->ahead != NULL)
		feed_pass(selection->ahead->feed, task->command->ahead_start);
	else
		start(task, uids, needs->view);
	if (selection->ahead != NULL) {
		needs->extent = selection->ahead_extent;
		feed_run(selection->ahead->feed);
	}
}

void ahead_run(struct task *task)
{
	if (task_selection(task)->ahead != NULL)
		feed_run(task_selection(task)->ahead->feed);
}

bool ahead_is_asking(const struct task *task)
{
	const struct supply *ahead = task_selection(task)->ahead;

	return ahead != NULL && feed_is_asking(ahead->feed);
}

void ahead_leave(struct task *task)
{
	const struct command *next = session_next_command(task->session, NULL);

	if (task_selection(task) != NULL &&
	    (next == NULL || !next->is_read_ahead || ahead_is_asking(task)))
		stop(task_selection(task));
}
