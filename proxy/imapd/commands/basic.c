/* The commands that concern the connection, not a mailbox. */
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/reply.h"

static bool is_logged_in(const struct session *session)
{
	return session_state(session) != SESSION_NOT_AUTHENTICATED;
}

static void start_capability(struct task *task)
{
	struct buf capabilities = {0};

	reply_capabilities(task->session, &capabilities);
	reply_line(task->session, "* %s", buf_cstr(&capabilities));
	task_finish(task, "OK Capability completed");
	buf_free(&capabilities);
}

void handle_capability(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start_capability};

	task_new(session, command, &ops, sizeof(struct task));
}

void handle_noop(struct session *session, struct command *command)
{
	if (is_logged_in(session))
		handle_poll(session, command);
	else
		task_answer(session, command, "OK NOOP completed");
}

static void start_id(struct task *task)
{
	reply_line(task->session, "* ID (\"name\" \"paperknife\")");
	task_finish(task, "OK ID completed");
}

/* RFC 2971 */
void handle_id(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start_id};

	if (session_server_offers(session, IMAP_CAP_ID))
		relay_command(session, command);
	else
		task_new(session, command, &ops, sizeof(struct task));
}

static void start_logout(struct task *task)
{
	session_end_selection(task->session);
	reply_line(task->session, "* BYE Logging out");
	task_finish(task, "OK Logout completed");
}

static void finish_logout(struct task *task)
{
	session_log_out(task->session);
}

void handle_logout(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start_logout, .answered = finish_logout};

	task_new(session, command, &ops, sizeof(struct task));
}

static void begin_tls(struct task *task)
{
	session_start_tls(task->session);
}

void handle_starttls(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.answered = begin_tls};

	if (session_is_tls(session)) {
		task_answer(session, command, "BAD TLS is already active");
		return;
	}
	task_finish(task_new(session, command, &ops, sizeof(struct task)),
		    "OK Begin TLS negotiation now");
}

struct enable_task {
	struct task task;
	bool confirmed; /* the server has sent ENABLED */
};

static bool on_enable_response(struct task *task, const struct imap_response *response)
{
	((struct enable_task *)task)->confirmed |= slice_is(response->name, "ENABLED");
	return false;
}

/* iCloud enables what it offers, and sends no ENABLED. */
static void on_enabled(void *context, const struct imap_response *result)
{
	struct enable_task *enable = context;
	struct session *session = enable->task.session;
	struct slice asked = enable->task.command->parsed.arguments;
	struct buf names = {0};
	struct slice name;

	if (imap_response_is_ok(result) && !enable->confirmed) {
		while (slice_next_token(&asked, ' ', &name)) {
			if (session_server_offers_all(session, imap_capability_parse(name)))
				imap_capability_filter_enable(name, &names);
		}
		session_enable(session, imap_capability_parse(buf_slice(&names)));
		reply_line(session, "* ENABLED%s", buf_cstr(&names));
	}
	buf_free(&names);
	task_finish_as(&enable->task, result);
}

/* RFC 5161 3.1: a name that is not understood is ignored, and so is one that is hidden. */
static void start_enable(struct task *task)
{
	struct session *session = task->session;
	struct buf wanted = {0};

	imap_capability_filter_enable(task->command->parsed.arguments, &wanted);
	if (wanted.len > 0 && session_server_offers(session, IMAP_CAP_ENABLE)) {
		task_sendf(task, on_enabled, task, "ENABLE%s", buf_cstr(&wanted));
	} else {
		reply_line(session, "* ENABLED");
		task_finish(task, "OK Nothing enabled");
	}
	buf_free(&wanted);
}

void handle_enable(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start_enable, .response = on_enable_response};

	task_new(session, command, &ops, sizeof(struct enable_task));
}
