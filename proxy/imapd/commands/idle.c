/*
 * IDLE (RFC 9051 6.3.13). To announce late keywords, to open new mail or to replace views, the
 * proxy has commands of its own to send. So it ends the server's IDLE, and later starts another.
 * The client sees one IDLE throughout.
 */
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/loan.h"
#include "proxy/imapd/selection.h"

/* Milliseconds between two interruptions, while another session renders mail in bulk. */
#define REST 1000

enum idle_step {
	STEP_STARTING, /* the server has been sent IDLE */
	STEP_IDLING,
	STEP_STOPPING, /* it has been sent DONE */
	STEP_ASKING,   /* for the flags */
	STEP_OPENING,  /* new mail */
	STEP_LENDING,
};

enum idle_client {
	CLIENT_UNPROMPTED,
	CLIENT_IDLING,
	CLIENT_DONE,
	CLIENT_MISTAKEN, /* it has sent another line than DONE */
};

struct idle {
	struct task task;
	enum idle_step step;
	enum idle_client client;
	bool interrupted; /* the last DONE was the proxy's own */
	bool has_opened;  /* new mail, in this break */
	bool is_wanted;	  /* by its loan */
	struct replace_idler idler;
	uv_timer_t *rest; /* active while no interruption is allowed; or NULL */
};

static void finish(struct idle *idle, const struct imap_response *result)
{
	if (idle->client == CLIENT_MISTAKEN)
		task_finish(&idle->task, "BAD Expected DONE");
	else if (result != NULL)
		task_finish_as(&idle->task, result);
	else
		task_finish(&idle->task, "OK Idle completed");
}

static void on_result(void *context, const struct imap_response *result)
{
	struct idle *idle = context;

	if (!idle->interrupted || idle->client != CLIENT_IDLING || !imap_response_is_ok(result)) {
		finish(idle, result);
		return;
	}
	idle->step = STEP_ASKING;
	if (late_keywords_are_due(task_selection(&idle->task)))
		late_keywords_ask(&idle->task);
}

static void send_idle(struct task *task)
{
	struct idle *idle = (struct idle *)task;

	idle->step = STEP_STARTING;
	idle->interrupted = idle->has_opened = false;
	task_forward(task, on_result);
}

static void on_replacing_due(struct replace_idler *idler)
{
	session_defer(CONTAINER_OF(idler, struct idle, idler)->task.session);
}

static void start(struct task *task)
{
	struct idle *idle = (struct idle *)task;

	if (task_selection(task) != NULL) {
		idle->idler.wake = on_replacing_due;
		replace_watch(task_selection(task)->mailbox, &idle->idler);
	}
	send_idle(task);
}

static void on_loan_wanted(struct task *task)
{
	((struct idle *)task)->is_wanted = true;
}

static void on_loan_over(struct task *task)
{
	struct idle *idle = (struct idle *)task;

	idle->is_wanted = false;
	if (idle->step == STEP_LENDING)
		idle->step = STEP_ASKING;
}

/* Whatever the client sent, the server gets DONE: another line could pass for a command there. */
static void stop(struct idle *idle)
{
	idle->step = STEP_STOPPING;
	task_continue(&idle->task, SLICE("DONE"));
}

static void on_rested(uv_timer_t *timer)
{
	session_run(timer->data);
}

static void begin_rest(struct idle *idle)
{
	if (idle->rest == NULL) {
		idle->rest = xmalloc(sizeof(*idle->rest));
		uv_timer_init(session_loop(idle->task.session), idle->rest);
		idle->rest->data = idle->task.session;
	}
	uv_timer_start(idle->rest, on_rested, REST, 0);
}

static bool wants_to_interrupt(const struct idle *idle)
{
	const struct selection *selection = task_selection(&idle->task);

	if (idle->is_wanted)
		return true;
	return (late_keywords_are_due(selection) || arrivals_are_due(selection)) &&
	       (idle->rest == NULL || !uv_is_active((uv_handle_t *)idle->rest));
}

static void go_on(struct idle *idle)
{
	news_conclude(&idle->task.news, idle->task.session);
	if (idle->client != CLIENT_IDLING) {
		finish(idle, NULL);
	} else if (idle->is_wanted) {
		idle->step = STEP_LENDING;
		loan_grant(&idle->task);
	} else if (arrivals_are_due(task_selection(&idle->task)) && !idle->has_opened) {
		idle->step = STEP_OPENING;
		idle->has_opened = true;
		session_defer(idle->task.session);
	} else {
		send_idle(&idle->task);
	}
}

static void resume(struct task *task)
{
	struct idle *idle = (struct idle *)task;

	if (idle->step == STEP_OPENING && arrivals_run(task, idle->client != CLIENT_IDLING))
		idle->step = STEP_ASKING;
	if (idle->step == STEP_IDLING && idle->client != CLIENT_IDLING) {
		stop(idle);
	} else if (idle->step == STEP_IDLING && wants_to_interrupt(idle)) {
		idle->interrupted = true;
		begin_rest(idle);
		stop(idle);
	} else if (idle->step == STEP_ASKING && !task_is_asking(task) &&
		   session_may_write(task->session, SPEAKER_TASK)) {
		go_on(idle);
	} else if (idle->step == STEP_IDLING && !loan_is_running(task) &&
		   loan_is_due(task->session, REPLACE_ON_IDLE)) {
		loan_start(task, REPLACE_ON_IDLE, on_loan_wanted, on_loan_over);
	}
}

static bool is_asking(const struct idle *idle)
{
	return idle->step == STEP_ASKING || idle->step == STEP_OPENING;
}

static enum task_route route(struct task *task, uint32_t uid)
{
	(void)uid;
	return is_asking((struct idle *)task) ? TASK_ROUTE_GATHER : TASK_ROUTE_DEFAULT;
}

static bool on_response(struct task *task, const struct imap_response *response)
{
	struct idle *idle = (struct idle *)task;

	if (is_asking(idle))
		return news_take_answer(task->session, response);
	if (response->kind != IMAP_RESPONSE_CONTINUATION || idle->step != STEP_STARTING)
		return false;
	idle->step = STEP_IDLING;
	if (idle->client == CLIENT_UNPROMPTED) {
		idle->client = CLIENT_IDLING;
		task_await_line(task, response->text);
	}
	return true;
}

static void on_line(struct task *task, struct slice line)
{
	((struct idle *)task)->client =
		slice_is(slice_trim(line), "DONE") ? CLIENT_DONE : CLIENT_MISTAKEN;
	if (loan_is_running(task))
		loan_recall(task);
}

static void on_closed(uv_handle_t *handle)
{
	free(handle);
}

static void free_idle(struct task *task)
{
	struct idle *idle = (struct idle *)task;

	if (idle->idler.wake != NULL)
		list_remove(&idle->idler.link);
	if (idle->rest != NULL)
		uv_close((uv_handle_t *)idle->rest, on_closed);
}

void handle_idle(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.hides_results = true,
		.start = start,
		.resume = resume,
		.route = route,
		.response = on_response,
		.line = on_line,
		.free = free_idle,
	};

	task_new(session, command, &ops, sizeof(struct idle));
}
