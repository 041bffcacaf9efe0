/* A task's phases, from waiting its turn to giving its result. */
#include "proxy/imapd/task.h"

#include "proxy/imapd/loan.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/session_parts.h"
#include "proxy/imapd/supply.h"

/* One for the UIDs and one for the flags. What another session renders meanwhile has to wait. */
#define MAX_KEYWORD_ROUNDS 2

static void set_phase(struct task *task, enum task_phase phase)
{
	static const char *const names[] = {
		[TASK_QUEUED] = "queued",
		[TASK_LEARNING_UIDS] = "learning UIDs",
		[TASK_RUNNING] = "running",
		[TASK_AWAITING_LINE] = "awaiting a line",
		[TASK_FINISHED] = "finished",
		[TASK_ASKING_NEWS] = "asking for news",
		[TASK_LEARNING_ROLES] = "learning roles",
	};

	session_trace(task->session, task->command->name, names[task->phase], names[phase]);
	task->phase = phase;
}

void *task_new(struct session *session, struct command *command, const struct task_ops *ops,
	       size_t size)
{
	struct task *task = xcalloc(1, size);

	task->ops = ops;
	task->session = session;
	task->command = command;
	session_set_task(session, task);
	return task;
}

void task_free(struct task *task)
{
	if (task == NULL)
		return;
	supply_free(task->supply);
	loan_free(task->loan);
	write_abandon(task->write);
	if (task->ops->free != NULL)
		task->ops->free(task);
	session_set_task(task->session, NULL);
	command_free(task->command);
	buf_free(&task->target);
	buf_free(&task->result);
	free(task);
}

bool task_is_running(const struct task *task)
{
	return task != NULL && (task->phase == TASK_RUNNING || task->phase == TASK_AWAITING_LINE);
}

bool task_awaits_line(const struct task *task)
{
	return task != NULL && task->phase == TASK_AWAITING_LINE;
}

/* False if the task has its result already. */
static bool enter_finished(struct task *task)
{
	struct imap_upstream *upstream = session_upstream(task->session);

	if (task->phase >= TASK_FINISHED)
		return false;
	/* Until it starts, the commands under way are not its own. */
	if (task->phase != TASK_QUEUED && upstream != NULL)
		imap_upstream_disown(upstream);
	set_phase(task, TASK_FINISHED);
	return true;
}

void task_finish(struct task *task, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (enter_finished(task))
		reply_format(&task->result, format, args);
	va_end(args);
}

void task_finish_as(void *context, const struct imap_response *result)
{
	struct task *task = context;

	if (!enter_finished(task))
		return;
	reply_translate_status(task->session, result, &task->result);
	/* The client is to hear it once. */
	if (slice_is(result->code, "HIGHESTMODSEQ"))
		task->news.highest_modseq = 0;
}

void task_answer(struct session *session, struct command *command, const char *format, ...)
{
	static const struct task_ops nothing = {0};
	struct task *task = task_new(session, command, &nothing, sizeof(*task));
	va_list args;

	enter_finished(task);
	va_start(args, format);
	reply_format(&task->result, format, args);
	va_end(args);
}

void task_send(struct task *task, struct buf *text, imap_upstream_done *done, void *context)
{
	news_see_command(&task->news, buf_slice(text), task->command->parsed.by_uid);
	imap_upstream_send(session_upstream(task->session), text, task->command->parsed.tag,
			   task->phase < TASK_FINISHED ? done : NULL, context);
}

void task_sendf(struct task *task, imap_upstream_done *done, void *context, const char *format, ...)
{
	struct buf text = {0};
	va_list args;

	va_start(args, format);
	buf_vprintf(&text, format, args);
	va_end(args);
	task_send(task, &text, done, context);
}

void task_ask_uids(struct task *task, imap_upstream_done *done)
{
	const struct imap_uid_map *map = &task_selection(task)->map;

	task_sendf(task, done, task, "FETCH %u:%u (UID)", imap_uid_map_first_unknown(map),
		   imap_uid_map_count(map));
}

bool task_is_asking(const struct task *task)
{
	return !session_server_is_idle(task->session);
}

void task_continue(struct task *task, struct slice line)
{
	imap_upstream_continue(session_upstream(task->session), line);
}

void task_forward(struct task *task, imap_upstream_done *done)
{
	struct buf text = {0};

	buf_add(&text, task->command->parsed.untagged);
	news_see_command(&task->news, buf_slice(&text), task->command->parsed.by_uid);
	imap_upstream_send_whole(session_upstream(task->session), &text, task->command->parsed.tag,
				 task->phase < TASK_FINISHED ? done : NULL, task);
}

void task_relay(struct task *task)
{
	task_forward(task, task_finish_as);
}

enum task_route task_gather_all(struct task *task, uint32_t uid)
{
	(void)task;
	(void)uid;
	return TASK_ROUTE_GATHER;
}

void task_written(void *context, const struct error *failure)
{
	struct task *task = context;

	task->write = NULL;
	if (failure != NULL)
		log_error("user %s: %s", task_account(task)->user->name, failure->text);
	session_run(task->session);
}

void task_await_line(struct task *task, struct slice prompt)
{
	reply_line(task->session, "+ %.*s", SLICE_ARG(prompt));
	set_phase(task, TASK_AWAITING_LINE);
}

void task_take_line(struct task *task, struct slice line)
{
	set_phase(task, TASK_RUNNING);
	task->ops->line(task, line);
}

/* Whether the server is working on a command that this file has sent, not the handler. */
static bool is_asking_aside(const struct task *task)
{
	return task != NULL &&
	       (task->phase == TASK_LEARNING_UIDS || task->phase == TASK_ASKING_NEWS);
}

enum task_route task_route(struct task *task, uint32_t uid)
{
	enum task_route route;

	if (is_asking_aside(task))
		return TASK_ROUTE_GATHER;
	if (!task_is_running(task) || task->ops->route == NULL)
		return TASK_ROUTE_DEFAULT;
	route = task->ops->route(task, uid);
	task->route_waits = route == TASK_ROUTE_WAIT;
	return route;
}

bool task_take_response(struct task *task, const struct imap_response *response)
{
	if (task != NULL && task->phase == TASK_LEARNING_ROLES)
		return roles_take(&task_account(task)->roles, response,
				  session_speaks_utf8(task->session));
	if (is_asking_aside(task))
		return news_take_answer(task->session, response);
	if (task_is_running(task) && loan_take(task->loan, response))
		return true;
	return task_is_running(task) && task->ops->response != NULL &&
	       task->ops->response(task, response);
}

void task_see_result(struct task *task, const struct imap_response *result)
{
	if (task != NULL && task->phase != TASK_QUEUED &&
	    (task->ops->brings_news || task->ops->hides_results || task->phase == TASK_ASKING_NEWS))
		news_see_result(&task->news, result);
}

static void start(struct task *task)
{
	set_phase(task, TASK_RUNNING);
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
	    task_selection(task)->map.unknown == 0)
		start(task);
	else
		task_finish(task, "NO [UNAVAILABLE] The server does not number the messages: %.*s",
			    SLICE_ARG(result->text));
}

/* BAD is a server that will never tell, and then names have to do. */
static void on_roles_learned(void *context, const struct imap_response *result)
{
	struct task *task = context;

	if (!slice_is(result->name, "NO"))
		roles_confirm(&task_account(task)->roles, uv_now(session_loop(task->session)));
	start(task);
}

static void leave_queue(struct task *task)
{
	struct session *session = task->session;

	if (task->ops->needs_uids && task_selection(task)->map.unknown > 0) {
		set_phase(task, TASK_LEARNING_UIDS);
		task_ask_uids(task, on_uids_learned);
	} else if (task->ops->needs_roles &&
		   !roles_are_current(&task_account(task)->roles, uv_now(session_loop(session)))) {
		set_phase(task, TASK_LEARNING_ROLES);
		task_sendf(task, on_roles_learned, task, "%s",
			   roles_command(imap_upstream_offers(session_upstream(session))));
	} else {
		start(task);
	}
}

/* Whether all that came before is answered, so that the task may start, or give its result. */
static bool is_next(struct task *task)
{
	return task->write == NULL && session_server_is_idle(task->session) &&
	       session_may_write(task->session, SPEAKER_ANYONE);
}

/* Whether the server's responses were held back for a reason that has just passed. */
static bool has_released_input(struct task *task)
{
	const struct imap_upstream *upstream = session_upstream(task->session);

	return upstream != NULL && imap_upstream_is_held(upstream) && !task->route_waits &&
	       session_may_write(task->session, SPEAKER_ANYONE) &&
	       !supply_is_swamped(task->session);
}

/* A command that is already queued will bring it by itself. */
static bool may_ask_for_news(const struct task *task)
{
	return session_next_command(task->session, NULL) == NULL &&
	       !slice_starts_with(buf_slice(&task->result), SLICE("BAD"));
}

/* Sends the next commands that bring news, if any are needed. */
static void ask_for_news(struct task *task)
{
	bool has_keywords = task->news_rounds++ < MAX_KEYWORD_ROUNDS &&
			    late_keywords_are_due(task_selection(task));
	struct buf text = {0};

	if (has_keywords)
		late_keywords_ask(task);
	if (task->ops->brings_news && !task->news.asked && !task_is_asking(task)) {
		news_write_command(task->session, task->command->parsed.by_uid, &text);
		task_send(task, &text, NULL, NULL);
	}
	if (task_is_asking(task) && task->phase != TASK_ASKING_NEWS)
		set_phase(task, TASK_ASKING_NEWS);
}

/* Most clients do not show the text of a NO, and RFC 9051 7.1 has them show this. */
static void alert_to_failure(struct task *task)
{
	const char *failure = task->supply != NULL ? feed_failure(task->supply->feed) : NULL;

	if (failure != NULL && slice_starts_with(buf_slice(&task->result), SLICE("NO ")))
		reply_line(task->session, "* NO [ALERT] %s", failure);
}

static void give_result(struct task *task)
{
	alert_to_failure(task);
	news_conclude(&task->news, task->session);
	if (!task->ops->is_unasked)
		reply_result(task->session, task->command->parsed.tag, buf_slice(&task->result));
	if (task->ops->answered != NULL)
		task->ops->answered(task);
	task_free(task);
}

void task_give_result_now(struct task *task)
{
	if (task != NULL && task->phase >= TASK_FINISHED &&
	    session_may_write(task->session, SPEAKER_ANYONE))
		give_result(task);
}

bool task_run(struct task *task)
{
	enum task_phase phase = task->phase;

	if (phase == TASK_QUEUED && is_next(task))
		leave_queue(task);
	if (task_is_running(task) && task->supply != NULL && !task->supply->is_paused)
		feed_run(task->supply->feed);
	if (task_is_running(task))
		loan_run(task->loan);
	if (task_is_running(task) && task->ops->resume != NULL)
		task->ops->resume(task);
	if (task->phase < TASK_FINISHED || !is_next(task))
		return task->phase != phase || has_released_input(task);
	if (may_ask_for_news(task))
		ask_for_news(task);
	if (!task_is_asking(task))
		give_result(task);
	return true;
}
