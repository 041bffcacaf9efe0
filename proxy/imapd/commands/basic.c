/* The commands that concern the connection, not a mailbox. */
#include "proxy/auth/gate.h"
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/reply.h"

static bool is_logged_in(const struct session *session)
{
	return session->state != SESSION_NOT_AUTHENTICATED;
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
		upstream_relay(session, command, NULL);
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

	if ((session->upstream.offers & IMAP_CAP_ID) != 0)
		upstream_relay(session, command, NULL);
	else
		task_new(session, command, &ops, sizeof(struct task));
}

static void start_logout(struct task *task)
{
	reply_line(task->session, "* BYE Logging out");
	task_finish(task, "OK Logout completed");
}

/* The server's farewell is not waited for: it has answered everything else. */
static void finish_logout(struct task *task)
{
	if (is_logged_in(task->session))
		upstream_sendf(task->session, NULL, NULL, "LOGOUT");
	session_end(task->session, NULL);
}

void handle_logout(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start_logout, .answered = finish_logout};

	task_new(session, command, &ops, sizeof(struct task));
}

static void begin_tls(struct task *task)
{
	struct session *session = task->session;

	conn_accept_tls(session->conn, session->client.gate->tls.listening);
	imap_reader_reset(&session->intake.reader);
}

void handle_starttls(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.answered = begin_tls};

	if (conn_is_tls(session->conn)) {
		task_answer(session, command, "BAD TLS is already active");
		return;
	}
	task_finish(task_new(session, command, &ops, sizeof(struct task)),
		    "OK Begin TLS negotiation now");
}

/* RFC 5161 3.1: a name that is not understood is ignored, and so is one that is hidden. */
static void start_enable(struct task *task)
{
	struct session *session = task->session;
	struct buf wanted = {0};

	imap_capability_filter_enable(task->command->parsed.arguments, &wanted);
	if (wanted.len > 0 && (session->upstream.offers & IMAP_CAP_ENABLE) != 0) {
		upstream_sendf(session, task_finish_as, task, "ENABLE%s", buf_cstr(&wanted));
	} else {
		reply_line(session, "* ENABLED");
		task_finish(task, "OK Nothing enabled");
	}
	buf_free(&wanted);
}

void handle_enable(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start_enable};

	task_new(session, command, &ops, sizeof(struct task));
}

static bool on_idle_response(struct task *task, const struct imap_response *response)
{
	if (response->kind != IMAP_RESPONSE_CONTINUATION || task->phase == TASK_AWAITING_LINE)
		return false;
	task_await_line(task, response->text);
	return true;
}

/* Whatever the client sent, the server gets DONE: another line could pass for a command there. */
static void on_idle_line(struct task *task, struct slice line)
{
	conn_write(task->session->upstream.conn, SLICE("DONE\r\n"));
	if (!slice_is(slice_trim(line), "DONE"))
		task_finish(task, "BAD Expected DONE");
}

/* RFC 9051 6.3.13 */
void handle_idle(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.start = task_relay,
		.response = on_idle_response,
		.line = on_idle_line,
	};

	task_new(session, command, &ops, sizeof(struct task));
}
