/* COPY and MOVE. The server copies the ciphertext, and says where each view will be wanted. */
#include "imap/mailbox_name.h"
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/selection.h"
#include "proxy/upstream/imap_limits.h"

struct copy_task {
	struct task task;
	struct mailbox *source; /* once the task has started */
};

/* Walks a uid-set in the order written, which is what pairs the two of a COPYUID. */
struct uid_walk {
	struct slice rest;
	uint64_t next;
	uint64_t end;
};

static bool walk_next(struct uid_walk *walk, uint32_t *uid_r)
{
	struct imap_range range;

	if (walk->next == walk->end) {
		if (!imap_range_parse(&walk->rest, 0, &range))
			return false;
		walk->next = range.first;
		walk->end = (uint64_t)range.last + 1;
	}
	*uid_r = (uint32_t)walk->next++;
	return true;
}

/* RFC 4315 3: COPYUID uidvalidity source-uids new-uids. It is only a hint (store/place.h). */
static void take_copyuid(struct task *task, const struct imap_response *response)
{
	struct selection *selection = task_selection(task);
	struct imap_scan scan = imap_scan_start(response->code_arguments);
	/* The server cannot make the loop walk 4,000 million UIDs. */
	size_t most = selection_count_unswept(selection);
	ARRAY(struct store_copied) copies = {0};
	struct uid_walk from = {0};
	struct uid_walk to = {0};
	struct store_copied copy;
	struct write *write;
	uint32_t uidvalidity;

	if (!slice_is(response->code, "COPYUID") || !imap_scan_u32(&scan, &uidvalidity) ||
	    uidvalidity == 0 || !imap_scan_space(&scan) || !imap_scan_atom(&scan, &from.rest) ||
	    !imap_scan_space(&scan) || !imap_scan_atom(&scan, &to.rest))
		return;
	while (copies.count < MIN_OF(most, IMAP_UPSTREAM_MAX_MESSAGES) &&
	       walk_next(&from, &copy.from) && walk_next(&to, &copy.to))
		*ARRAY_PUSH(&copies) = copy;
	write = mailbox_hint(selection->mailbox, buf_slice(&task->target), uidvalidity,
			     copies.items, copies.count, task_written, task);
	if (write != NULL) {
		write_abandon(task->write);
		task->write = write;
	}
	ARRAY_FREE(&copies);
}

static bool on_response(struct task *task, const struct imap_response *response)
{
	take_copyuid(task, response);
	return false;
}

static void on_copied(void *context, const struct imap_response *result)
{
	take_copyuid(context, result);
	task_finish_as(context, result);
}

/* Parts are not atomic (RFC 9051 6.4.7), so the client's own set is divided only for a known limit.
 */
static bool may_divide(const struct session *session, const struct imap_command *command)
{
	const struct imap_limits *limits = session_server_limits(session);

	return slice_starts_with(command->arguments, SLICE("$")) ||
	       MIN_OF(limits->messages, limits->saved) < UINT32_MAX;
}

static void start(struct task *task)
{
	const struct imap_command *command = &task->command->parsed;
	struct imap_scan scan = imap_scan_start(command->arguments);
	struct buf text = {0};
	struct slice set;

	((struct copy_task *)task)->source = task_selection(task)->mailbox;
	mailbox_begin_copy(task_selection(task)->mailbox);
	if (!imap_scan_atom(&scan, &set) || !imap_scan_space(&scan) ||
	    !imap_scan_mailbox(&scan, session_speaks_utf8(task->session), &task->target))
		task_finish(task, "BAD Expected messages and a mailbox name");
	else if (!may_divide(task->session, command))
		task_forward(task, on_copied);
	else if (selection_write_command(task_selection(task), command, set,
					 slice_skip(command->arguments, set.len), &text))
		task_send(task, &text, on_copied, task);
	else
		task_finish(task, "OK No messages are saved");
	buf_free(&text);
}

static void free_copy(struct task *task)
{
	if (((struct copy_task *)task)->source != NULL)
		mailbox_end_copy(((struct copy_task *)task)->source);
}

void handle_copy(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.start = start,
		.response = on_response,
		.free = free_copy,
	};
	static const struct task_ops dividing = {
		.needs_uids = true,
		.start = start,
		.response = on_response,
		.free = free_copy,
	};

	task_new(session, command, may_divide(session, &command->parsed) ? &dividing : &ops,
		 sizeof(struct copy_task));
}
