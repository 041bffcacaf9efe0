/* A task's phases, from waiting its turn to giving its result. */
#include "proxy/imapd/task.h"

#include "proxy/imapd/loader/loader.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"

void *task_new(struct session *session, struct command *command, const struct task_ops *ops,
	       size_t size)
{
	struct task *task = xcalloc(1, size);

	task->ops = ops;
	task->session = session;
	task->command = command;
	session->task = task;
	return task;
}

void task_free(struct task *task)
{
	if (task == NULL)
		return;
	loader_free(task->loader);
	if (task->ops->free != NULL)
		task->ops->free(task);
	task->session->task = NULL;
	command_free(task->command);
	buf_free(&task->target);
	buf_free(&task->result);
	free(task);
}

__attribute__((format(printf, 2, 0))) static void finish(struct task *task, const char *format,
							 va_list args)
{
	if (task->phase == TASK_FINISHED)
		return;
	task->phase = TASK_FINISHED;
	reply_format(&task->result, format, args);
}

void task_finish(struct task *task, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	finish(task, format, args);
	va_end(args);
}

void task_finish_as(void *context, const struct imap_response *result)
{
	struct task *task = context;

	if (task->phase == TASK_FINISHED)
		return;
	task->phase = TASK_FINISHED;
	reply_translate_status(task->session, result, &task->result);
}

void task_forward(struct task *task, upstream_callback *done)
{
	struct buf text = {0};

	buf_add(&text, task->command->parsed.untagged);
	upstream_send(task->session, &text, done, task);
}

void task_relay(struct task *task)
{
	task_forward(task, task_finish_as);
}

void task_answer(struct session *session, struct command *command, const char *format, ...)
{
	static const struct task_ops nothing = {0};
	va_list args;

	va_start(args, format);
	finish(task_new(session, command, &nothing, sizeof(struct task)), format, args);
	va_end(args);
}

void task_await_line(struct task *task, struct slice prompt)
{
	reply_line(task->session, "+ %.*s", SLICE_ARG(prompt));
	task->phase = TASK_AWAITING_LINE;
}

bool task_may_write(struct task *task)
{
	return task->session->writer != WRITER_SERVER && !conn_is_congested(task->session->conn);
}

static void start(struct task *task)
{
	task->phase = TASK_RUNNING;
	if (task->ops->start != NULL)
		task->ops->start(task);
}

/*
 * A server may keep silent about a message that is already expunged (RFC 2180 4.1.2). If it fails
 * for another reason, going on would skip mail without a word.
 */
static void on_uids_learned(void *context, const struct imap_response *result)
{
	struct task *task = context;

	if (imap_response_is_ok(result) || slice_is(result->code, "EXPUNGEISSUED") ||
	    task->session->selection->map.unknown == 0)
		start(task);
	else
		task_finish(task, "NO [UNAVAILABLE] The server does not number the messages: %.*s",
			    SLICE_ARG(result->text));
}

static bool has_the_floor(const struct session *session)
{
	return upstream_is_idle(&session->upstream) && session->writer == WRITER_NONE &&
	       !conn_is_congested(session->conn);
}

/* Whether input was held back for a reason that has just passed. */
static bool has_released_input(const struct task *task)
{
	const struct session *session = task->session;

	return session->inbound.held && session->writer == WRITER_NONE &&
	       !conn_is_congested(session->conn) &&
	       !(task_is_running(task) && task->loader != NULL && loader_is_swamped(task->loader));
}

bool task_run(struct session *session)
{
	struct task *task = session->task;
	enum session_writer writer = session->writer;
	enum task_phase phase;

	if (task == NULL)
		return false;
	phase = task->phase;
	/* A response that has begun was routed by how things stood before the task. */
	if (phase == TASK_QUEUED && has_the_floor(session) && !session->inbound.reader.inside) {
		task->phase = TASK_LEARNING_UIDS;
		if (!task->ops->needs_uids || !selection_ask_uids(session, on_uids_learned, task))
			start(task);
	}
	if (task_is_running(task) && task->loader != NULL)
		loader_run(task->loader);
	if (task_is_running(task) && task->ops->resume != NULL)
		task->ops->resume(task);
	if (task->phase != TASK_FINISHED || !has_the_floor(session) || session_has_ended(session))
		return task->phase != phase || session->writer != writer ||
		       has_released_input(task);
	reply_result(session, task->command->parsed.tag, buf_slice(&task->result));
	if (task->ops->answered != NULL)
		task->ops->answered(task);
	task_free(task);
	return true;
}
