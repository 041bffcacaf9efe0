/* Relaying a command. It goes upstream labelled with the client's tag. */
#include "proxy/imapd/relay.h"

#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/session_parts.h"
#include "proxy/imapd/task.h"

static void on_result(void *context, const struct imap_response *result)
{
	struct session *session = context;
	struct buf text = {0};

	reply_translate_status(session, result, &text);
	reply_result(session, imap_upstream_label(session_upstream(session), result->tag),
		     buf_slice(&text));
	buf_free(&text);
}

struct relay_task {
	struct task task;
	struct buf text;
};

static void start(struct task *task)
{
	task_send(task, &((struct relay_task *)task)->text, task_finish_as, task);
}

static void free_relay(struct task *task)
{
	buf_free(&((struct relay_task *)task)->text);
}

/* Only a task can put something before its result. */
static bool needs_task(const struct session *session)
{
	return late_keywords_are_due(session_selection(session)) &&
	       session_next_command(session, NULL) == NULL;
}

void relay_command_as(struct session *session, struct command *command, struct buf *text)
{
	static const struct task_ops ops = {.start = start, .free = free_relay};
	struct relay_task *relay;

	if (needs_task(session)) {
		relay = task_new(session, command, &ops, sizeof(*relay));
		relay->text = buf_take(text);
		return;
	}
	imap_upstream_send(session_upstream(session), text, command->parsed.tag, on_result,
			   session);
	command_free(command);
}

void relay_command(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = task_relay};
	struct buf text = {0};

	if (needs_task(session)) {
		task_new(session, command, &ops, sizeof(struct task));
		return;
	}
	buf_add(&text, command->parsed.untagged);
	imap_upstream_send_whole(session_upstream(session), &text, command->parsed.tag, on_result,
				 session);
	command_free(command);
}

bool relay_is_under_way(const struct session *session)
{
	return !session_server_is_idle(session);
}
