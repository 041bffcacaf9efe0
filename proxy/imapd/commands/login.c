/*
 * LOGIN and AUTHENTICATE: take the client's credentials, have them judged (auth/login.h), and log
 * in to the user's server. Only the server's OK opens the user's keys and cache.
 */
#include "proxy/auth/login.h"

#include "imap/write.h"
#include "proxy/auth/gate.h"
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/reply.h"
#include "proxy/net/starttls.h"

enum login_step {
	STEP_CLIENT,	   /* the client's credentials are arriving, or being judged */
	STEP_GREETING,	   /* the server has been dialled */
	STEP_NEGOTIATING,  /* CAPABILITY and STARTTLS */
	STEP_AUTHENTICATE, /* the server may send challenges */
	STEP_CONCLUDING,
};

/* A server that goes on challenging is broken. */
#define MAX_SASL_RESPONSES 5

struct login_task {
	struct task task;
	enum login_step step;
	struct sasl_server from_client;
	struct sasl_client to_server;
	struct login *login;
	const struct credentials *credentials;
};

/* Not the client's fault, so it must not ask its user for another password. */
static void give_up(struct task *task, const char *cause)
{
	log_warning("imap %s: cannot log in to the server: %s",
		    task->session->client.origin.address, cause);
	task_finish(task, "NO [UNAVAILABLE] Cannot log in to the mail server: %s", cause);
}

/* Responses are still being read, so the connection is left for inbound.c to drop. */
static void abandon(struct login_task *login, const char *cause)
{
	login->step = STEP_CONCLUDING;
	inbound_abandon(login->task.session, cause);
}

static void on_upstream_lost(struct task *task, const char *cause)
{
	struct login_task *login = (struct login_task *)task;

	if (login->credentials != NULL && task->phase != TASK_FINISHED)
		give_up(task, cause);
	else if (task->session->state != SESSION_NOT_AUTHENTICATED)
		session_end(task->session, "[UNAVAILABLE] The mail server closed the connection");
}

static void admit(void *context, const struct imap_response *result)
{
	struct login_task *login = context;
	struct session *session = login->task.session;
	struct buf capabilities = {0};
	struct error error;

	(void)result;
	if ((session->upstream.offers & (IMAP_CAP_REV1 | IMAP_CAP_REV2)) == 0) {
		abandon(login, "it offers neither IMAP4rev1 nor IMAP4rev2");
	} else if (!login_accept(login->login, &error)) {
		task_finish(&login->task, "NO [UNAVAILABLE] %s", error.text);
		abandon(login, error.text);
	} else {
		session->state = SESSION_AUTHENTICATED;
		reply_capabilities(session, &capabilities);
		task_finish(&login->task, "OK [%s] Logged in", buf_cstr(&capabilities));
	}
	buf_free(&capabilities);
}

static void on_authenticated(void *context, const struct imap_response *result)
{
	static const char *const passing[] = {"UNAVAILABLE", "LIMIT", "INUSE", "SERVERBUG", NULL};
	struct login_task *login = context;
	struct session *session = login->task.session;
	struct error cause;

	login->step = STEP_CONCLUDING;
	if (imap_response_is_ok(result) && session->upstream.capabilities.len > 0) {
		admit(login, result);
	} else if (imap_response_is_ok(result)) {
		upstream_sendf(session, admit, login, "CAPABILITY");
	} else {
		error_set(&cause, "it said: %.*s", SLICE_ARG(result->arguments));
		abandon(login, cause.text);
		if (!slice_is_one_of(result->code, passing)) {
			login->credentials = NULL;
			login_reject(login->login);
		}
	}
}

static void authenticate(struct login_task *login)
{
	struct upstream *upstream = &login->task.session->upstream;
	const struct credentials *credentials = login->credentials;
	struct buf text = {0};

	if (sasl_client_start(&login->to_server, credentials,
			      sasl_offered_by_imap(buf_slice(&upstream->capabilities)))) {
		login->step = STEP_AUTHENTICATE;
		buf_printf(&text, "AUTHENTICATE %s",
			   sasl_mechanism_name(login->to_server.mechanism));
		if ((upstream->offers & IMAP_CAP_SASL_IR) != 0 &&
		    sasl_client_speaks_first(&login->to_server)) {
			buf_add_char(&text, ' ');
			sasl_client_respond(&login->to_server, &text);
		}
	} else if (credentials->kind == CREDENTIALS_PASSWORD &&
		   (upstream->offers & IMAP_CAP_LOGINDISABLED) == 0) {
		buf_add_str(&text, "LOGIN ");
		imap_write_string(&text, buf_slice(&credentials->name));
		buf_add_char(&text, ' ');
		imap_write_string(&text, buf_slice(&credentials->secret));
	} else {
		abandon(login, credentials->kind == CREDENTIALS_TOKEN
				       ? "it takes no OAuth tokens; use a password"
				       : "it takes no passwords; set token_command");
		return;
	}
	/* RFC 9051 6.2.2: the list changes with the login. */
	buf_clear(&upstream->capabilities);
	upstream_send(login->task.session, &text, on_authenticated, login);
}

static void negotiate(void *context, const struct imap_response *result);

static void on_starttls(void *context, const struct imap_response *result)
{
	struct login_task *login = context;
	struct session *session = login->task.session;

	if (!imap_response_is_ok(result)) {
		abandon(login, "it refused STARTTLS");
		return;
	}
	conn_connect_tls(session->upstream.conn);
	upstream_set_capabilities(&session->upstream, SLICE(""));
	upstream_sendf(session, negotiate, login, "CAPABILITY");
}

/* Called once the server's capabilities are known. */
static void negotiate(void *context, const struct imap_response *result)
{
	struct login_task *login = context;
	const struct upstream *upstream = &login->task.session->upstream;
	const struct config *config = login->task.session->client.gate->config;
	const struct starttls_facts facts = {
		.offered = (upstream->offers & IMAP_CAP_STARTTLS) != 0,
		.login_offered = (upstream->offers & IMAP_CAP_LOGINDISABLED) == 0,
		.has_ca_file = config->services[CONFIG_IMAP].ca_file != NULL,
	};
	enum starttls_choice choice = starttls_choose(upstream->conn, facts);

	(void)result;
	if (choice == STARTTLS_NEEDLESS)
		authenticate(login);
	else if (choice == STARTTLS_USE)
		upstream_sendf(login->task.session, on_starttls, login, "STARTTLS");
	else
		abandon(login, "it does not offer STARTTLS; use an imaps:// upstream");
}

static void on_greeting(struct login_task *login, const struct imap_response *greeting)
{
	struct session *session = login->task.session;
	struct error cause;

	login->step = STEP_NEGOTIATING;
	if (slice_is(greeting->name, "PREAUTH")) {
		abandon(login, "it greets with PREAUTH, so it would check no password");
	} else if (greeting->kind != IMAP_RESPONSE_STATUS || !imap_response_is_ok(greeting)) {
		error_set(&cause, "it greets with: %.*s", SLICE_ARG(greeting->whole));
		abandon(login, cause.text);
	} else if (session->upstream.capabilities.len == 0) {
		upstream_sendf(session, negotiate, login, "CAPABILITY");
	} else {
		negotiate(login, greeting);
	}
}

static bool on_response(struct task *task, const struct imap_response *response)
{
	struct login_task *login = (struct login_task *)task;
	struct buf *out;

	if (login->step == STEP_GREETING) {
		on_greeting(login, response);
	} else if (response->kind == IMAP_RESPONSE_CONTINUATION) {
		if (login->step != STEP_AUTHENTICATE ||
		    login->to_server.responses >= MAX_SASL_RESPONSES)
			return false;
		out = conn_output(task->session->upstream.conn);
		sasl_client_respond(&login->to_server, out);
		buf_add(out, SLICE("\r\n"));
	}
	return true;
}

static void on_proceed(void *context, const struct config_url *upstream,
		       const struct credentials *credentials)
{
	struct login_task *login = context;
	struct session *session = login->task.session;

	login->credentials = credentials;
	login->step = STEP_GREETING;
	session->upstream.conn = client_dial(&session->client, upstream);
	inbound_start(session);
	session_run(session);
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

	login->login = login_start(&login->task.session->client, &login->from_client.credentials,
				   &handler, login);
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

	if (!client_may_log_in(&task->session->client, task->session->conn))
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
	static const struct task_ops ops = {
		.start = start,
		.response = on_response,
		.line = on_line,
		.upstream_lost = on_upstream_lost,
		.free = free_login,
	};

	task_new(session, command, &ops, sizeof(struct login_task));
}
