/* A trial connection and login, on a loop of its own. */
#include "proxy/cli/trial.h"

#include "imap/capability.h"
#include "imap/reader.h"
#include "imap/response.h"
#include "imap/write.h"
#include "proxy/auth/secret.h"
#include "proxy/net/starttls.h"
#include "proxy/net/tls.h"
#include "proxy/upstream/smtp.h"

#include <openssl/ssl.h>
#include <signal.h>

#define MAX_RESPONSE_LINE (64 * KIB)
#define MAX_RESPONSES 1000
/* Someone is waiting at a terminal. */
#define MAX_SECONDS 15U

/* What an IMAP server is to answer next. */
enum step {
	STEP_GREETING,
	STEP_CAPABILITY,
	STEP_STARTTLS,
	STEP_AUTHENTICATE,
	STEP_LOGIN,
	STEP_OVER,
};

struct trial {
	uv_loop_t loop;
	const struct config_url *url;
	enum config_protocol protocol;
	SSL_CTX *tls;
	bool has_ca_file;
	unsigned int timeout;
	struct credentials credentials;
	bool logs_in;
	bool passed;
	struct error *error;

	struct smtp_upstream *smtp;

	struct conn *imap;
	enum step step;
	struct imap_reader reader;
	unsigned int responses;
	unsigned int offers;
	unsigned int mechanisms;
	struct sasl_client sasl;
	struct buf login; /* the LOGIN command, which goes out a literal at a time */
	struct imap_reader login_reader;
};

static void finish(struct trial *trial, bool passed)
{
	trial->passed = passed;
	trial->step = STEP_OVER;
	smtp_upstream_close(trial->smtp);
	if (trial->imap != NULL && passed)
		conn_printf(trial->imap, "p LOGOUT\r\n");
	conn_close(trial->imap);
}

static void fail(struct trial *trial, const char *cause)
{
	bool unreached = strncmp(cause, "cannot ", strlen("cannot ")) == 0;

	error_set(trial->error, "%s%s", cause,
		  unreached ? "; check the host and the port, and that the server is running" : "");
	finish(trial, false);
}

static void fail_login(struct trial *trial, struct slice cause)
{
	error_set(trial->error, "the login as %s was refused (%.*s); check the name and the %s",
		  buf_cstr(&trial->credentials.name), SLICE_ARG(cause),
		  trial->credentials.kind == CREDENTIALS_TOKEN ? "token" : "password");
	finish(trial, false);
}

static void on_smtp_opened(void *context)
{
	finish(context, true);
}

static void on_smtp_failed(void *context, enum smtp_upstream_failure failure, const char *cause)
{
	if (failure == SMTP_UPSTREAM_LOGIN_REFUSED)
		fail_login(context, slice_of(cause));
	else
		fail(context, cause);
}

static void imap_send(struct trial *trial, const char *command, enum step step)
{
	conn_printf(trial->imap, "p %s\r\n", command);
	trial->step = step;
}

static void imap_note_capabilities(struct trial *trial, struct slice list)
{
	trial->offers = imap_capability_parse(list);
	trial->mechanisms = sasl_offered_by_imap(list);
}

/* Sends the LOGIN command up to its end, or up to the next literal. */
static void imap_continue_login(struct trial *trial)
{
	struct imap_piece piece;

	do {
		piece = imap_reader_peek(&trial->login_reader, buf_slice(&trial->login));
		if (piece.kind != IMAP_PIECE_LINE && piece.kind != IMAP_PIECE_DATA)
			return;
		imap_reader_advance(&trial->login_reader, &piece);
		conn_write(trial->imap, piece.bytes);
		buf_consume(&trial->login, piece.bytes.len);
	} while (piece.kind == IMAP_PIECE_DATA);
}

static void imap_log_in(struct trial *trial)
{
	const struct credentials *credentials = &trial->credentials;

	if (sasl_client_start(&trial->sasl, credentials, trial->mechanisms)) {
		conn_printf(trial->imap, "p AUTHENTICATE %s\r\n",
			    sasl_mechanism_name(trial->sasl.mechanism));
		trial->step = STEP_AUTHENTICATE;
	} else if (credentials->kind == CREDENTIALS_TOKEN) {
		fail(trial, "the server offers neither XOAUTH2 nor OAUTHBEARER; use a password");
	} else if ((trial->offers & IMAP_CAP_LOGINDISABLED) != 0) {
		fail(trial, "the server offers no login by password; set token_command");
	} else {
		buf_add_str(&trial->login, "p LOGIN ");
		imap_write_string(&trial->login, buf_slice(&credentials->name));
		buf_add_char(&trial->login, ' ');
		imap_write_string(&trial->login, buf_slice(&credentials->secret));
		buf_add_str(&trial->login, "\r\n");
		trial->login_reader.max_line = trial->login.len + 1;
		trial->step = STEP_LOGIN;
		imap_continue_login(trial);
	}
}

static void imap_use_capabilities(struct trial *trial)
{
	const struct starttls_facts facts = {
		.offered = (trial->offers & IMAP_CAP_STARTTLS) != 0,
		.login_offered = (trial->offers & IMAP_CAP_LOGINDISABLED) == 0,
		.has_ca_file = trial->has_ca_file,
	};
	enum starttls_choice choice = starttls_choose(trial->imap, facts);

	if (choice == STARTTLS_USE)
		imap_send(trial, "STARTTLS", STEP_STARTTLS);
	else if (choice == STARTTLS_MISSING)
		fail(trial, "the server does not offer STARTTLS; try imaps:// and port 993");
	else if (trial->logs_in)
		imap_log_in(trial);
	else
		finish(trial, true);
}

static void imap_fail_on(struct trial *trial, const struct imap_response *response)
{
	struct error cause;

	if (trial->step >= STEP_AUTHENTICATE && slice_is(response->name, "NO") &&
	    !slice_is(response->code, "UNAVAILABLE")) {
		fail_login(trial, response->text);
		return;
	}
	error_set(&cause, "the server said: %.*s", SLICE_ARG(response->whole));
	fail(trial, cause.text);
}

/* Takes the greeting, or the result of a command. */
static void imap_conclude(struct trial *trial, const struct imap_response *response)
{
	if (slice_is(response->name, "PREAUTH")) {
		fail(trial, "the server greets with PREAUTH, so it cannot tell who logs in; use a "
			    "port on which it asks for a password");
	} else if (!imap_response_is_ok(response)) {
		imap_fail_on(trial, response);
	} else if (trial->step == STEP_CAPABILITY) {
		imap_use_capabilities(trial);
	} else if (trial->step >= STEP_AUTHENTICATE) {
		finish(trial, true);
	} else {
		if (trial->step == STEP_STARTTLS)
			conn_connect_tls(trial->imap);
		imap_note_capabilities(trial, SLICE(""));
		imap_send(trial, "CAPABILITY", STEP_CAPABILITY);
	}
}

static void imap_take(struct trial *trial, const struct imap_response *response)
{
	bool goes_on = response->kind == IMAP_RESPONSE_CONTINUATION;

	if (trial->step == STEP_GREETING || response->kind == IMAP_RESPONSE_TAGGED ||
	    slice_is(response->name, "BYE")) {
		imap_conclude(trial, response);
	} else if (goes_on && trial->step == STEP_AUTHENTICATE) {
		sasl_client_respond(&trial->sasl, conn_output(trial->imap));
		conn_printf(trial->imap, "\r\n");
	} else if (goes_on && trial->step == STEP_LOGIN) {
		imap_continue_login(trial);
	} else if (slice_is(response->name, "CAPABILITY")) {
		imap_note_capabilities(trial, response->arguments);
	}
}

static void on_imap_input(void *context)
{
	struct trial *trial = context;

	while (trial->step != STEP_OVER) {
		struct imap_piece piece = imap_reader_peek(&trial->reader, conn_input(trial->imap));
		bool begins = piece.kind == IMAP_PIECE_LINE && piece.first;
		struct imap_response response;

		if (piece.kind == IMAP_PIECE_NONE)
			return;
		if (piece.kind == IMAP_PIECE_TOO_LONG || ++trial->responses > MAX_RESPONSES ||
		    (begins && !imap_response_parse(piece.bytes, &response))) {
			fail(trial, "the server does not speak IMAP; check the port");
			return;
		}
		imap_reader_advance(&trial->reader, &piece);
		conn_consume(trial->imap, piece.bytes.len);
		if (begins)
			imap_take(trial, &response);
	}
}

static void on_imap_ended(void *context, const char *failure)
{
	fail(context, failure != NULL ? failure : "the server closed the connection");
}

static void on_secret(void *context, enum store_result result, const struct error *error)
{
	static const struct smtp_upstream_handler smtp_handler = {.opened = on_smtp_opened,
								  .failed = on_smtp_failed};
	static const struct conn_handler imap_handler = {on_imap_input, NULL, on_imap_ended};
	struct trial *trial = context;
	struct conn *conn;

	if (result == STORE_FAILED) {
		*trial->error = *error;
		return;
	}
	trial->logs_in = result == STORE_FOUND;
	conn = conn_dial(&trial->loop, trial->url, trial->tls);
	if (trial->protocol == CONFIG_SMTP) {
		const struct smtp_upstream_settings settings = {
			.credentials = trial->logs_in ? &trial->credentials : NULL,
			.timeout = trial->timeout,
			.has_ca_file = trial->has_ca_file,
		};

		trial->smtp = smtp_upstream_open(conn, &settings, &smtp_handler, trial);
	} else {
		trial->imap = conn;
		conn_set_handler(conn, &imap_handler, trial);
		conn_set_timeout(conn, trial->timeout);
	}
}

bool trial_upstream(const struct config *config, const struct config_user *user,
		    struct store_user *store_user, enum config_protocol protocol, bool *logged_in_r,
		    struct error *error_r)
{
	struct trial trial = {
		.url = &user->upstream[protocol],
		.protocol = protocol,
		.has_ca_file = config->services[protocol].ca_file != NULL,
		.timeout = MIN_OF(config->upstream_timeout, MAX_SECONDS),
		.error = error_r,
		.reader = {.responses = true, .max_line = MAX_RESPONSE_LINE},
	};
	int status = uv_loop_init(&trial.loop);

	*logged_in_r = false;
	if (status != 0)
		return error_set(error_r, "cannot start an event loop: %s", uv_strerror(status));
	/* OpenSSL writes to sockets without MSG_NOSIGNAL. */
	signal(SIGPIPE, SIG_IGN);
	trial.tls = tls_client_context(config->services[protocol].ca_file, error_r);
	if (trial.tls != NULL)
		secret_fetch_start(&trial.loop, user, store_user, &trial.credentials, on_secret,
				   &trial);
	uv_run(&trial.loop, UV_RUN_DEFAULT);

	uv_loop_close(&trial.loop);
	SSL_CTX_free(trial.tls);
	credentials_free(&trial.credentials);
	buf_free(&trial.login);
	*logged_in_r = trial.passed && trial.logs_in;
	return trial.passed;
}
