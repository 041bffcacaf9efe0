/*
 * LOGIN and AUTHENTICATE: take the client's credentials, have them judged (auth/login.h), and log
 * in to the user's server. Only the server's OK opens the user's keys and cache.
 */
#include "proxy/auth/login.h"

#include "proxy/imapd/handlers.h"
#include "proxy/imapd/reply.h"

struct login_task {
	struct task task;
	struct sasl_server from_client;
	struct login *login;
};

static void admit(struct login_task *login)
{
	struct session *session = login->task.session;
	struct buf capabilities = {0};
	struct error error;

	if (!login_accept(login->login, &error)) {
		session_disconnect(session);
		task_finish(&login->task, "NO [UNAVAILABLE] %s", error.text);
		return;
	}
	session_set_state(session, SESSION_AUTHENTICATED);
	reply_capabilities(session, &capabilities);
	task_finish(&login->task, "OK [%s] Logged in", buf_cstr(&capabilities));
	buf_free(&capabilities);
}

static void on_opened(void *context, enum imap_upstream_outcome outcome, const char *cause)
{
	struct login_task *login = context;

	if (outcome == IMAP_UPSTREAM_LOGGED_IN) {
		admit(login);
		return;
	}
	if (outcome == IMAP_UPSTREAM_REFUSED)
		login_reject(login->login, cause);
	else
		login_give_up(login->login, cause);
	session_disconnect(login->task.session);
}

static void on_proceed(void *context, const struct config_url *upstream,
		       const struct credentials *credentials)
{
	struct login_task *login = context;

	session_connect(login->task.session, upstream, credentials, login_pause(login->login),
			on_opened, login);
}

static void on_denied(void *context, enum login_denial denial, const char *text)
{
	struct login_task *login = context;

	task_finish(&login->task, "NO [%s] %s",
		    denial == LOGIN_FAILED ? "AUTHENTICATIONFAILED" : "UNAVAILABLE", text);
	session_run(login->task.session);
}

static void judge(struct login_task *login)
{
	static const struct login_handler handler = {on_proceed, on_denied};

	login->login = login_start(session_client(login->task.session),
				   &login->from_client.credentials, &handler, login);
}

static void on_line(struct task *task, struct slice line)
{
	struct login_task *login = (struct login_task *)task;

	switch (sasl_server_feed(&login->from_client, line)) {
	case SASL_CONTINUE:
		task_await_line(task, slice_of(sasl_server_challenge(&login->from_client)));
		break;
	case SASL_DONE:
		judge(login);
		break;
	case SASL_CANCELLED:
		task_finish(task, "BAD Authentication cancelled");
		break;
	case SASL_MALFORMED:
		task_finish(task, "BAD The authentication response is malformed");
		break;
	}
}

static void start_authenticate(struct login_task *login, struct imap_scan *scan)
{
	enum sasl_mechanism mechanism;
	struct slice name;

	if (!imap_scan_atom(scan, &name) || !sasl_mechanism_parse(name, &mechanism)) {
		task_finish(&login->task, "NO The mechanism is not offered");
		return;
	}
	sasl_server_start(&login->from_client, mechanism);
	if (imap_scan_at_end(scan))
		task_await_line(&login->task, slice_of(sasl_server_challenge(&login->from_client)));
	else
		on_line(&login->task, slice_trim(scan->rest));
}

static bool scan_into(struct imap_scan *scan, struct buf *out)
{
	struct buf scratch = {0};
	struct slice value;
	bool found = imap_scan_astring(scan, &scratch, &value);

	if (found)
		buf_add(out, value);
	buf_free(&scratch);
	return found;
}

static void start(struct task *task)
{
	struct login_task *login = (struct login_task *)task;
	struct credentials *credentials = &login->from_client.credentials;
	struct imap_scan scan = imap_scan_start(task->command->parsed.arguments);

	if (!session_may_log_in(task->session))
		task_finish(task, "NO [PRIVACYREQUIRED] Use STARTTLS first");
	else if (slice_is(task->command->parsed.name, "AUTHENTICATE"))
		start_authenticate(login, &scan);
	else if (scan_into(&scan, &credentials->name) && imap_scan_space(&scan) &&
		 scan_into(&scan, &credentials->secret) && imap_scan_at_end(&scan))
		judge(login);
	else
		task_finish(task, "BAD Expected a name and a password");
}

static void free_login(struct task *task)
{
	struct login_task *login = (struct login_task *)task;

	credentials_free(&login->from_client.credentials);
	login_free(login->login);
}

void handle_login(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start, .line = on_line, .free = free_login};

	task_new(session, command, &ops, sizeof(struct login_task));
}
