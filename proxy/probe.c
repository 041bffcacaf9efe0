/* A trial connection and login, on a loop of its own. */
#include "proxy/probe.h"

#include "imap/capability.h"
#include "imap/reader.h"
#include "imap/response.h"
#include "imap/write.h"
#include "proxy/auth/secret.h"
#include "proxy/net/starttls.h"
#include "proxy/net/tls.h"
#include "proxy/smtp/upstream.h"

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

struct probe {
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

static void finish(struct probe *probe, bool passed)
{
	probe->passed = passed;
	probe->step = STEP_OVER;
	smtp_upstream_close(probe->smtp);
	if (probe->imap != NULL && passed)
		conn_printf(probe->imap, "p LOGOUT\r\n");
	conn_close(probe->imap);
}

static void fail(struct probe *probe, const char *cause)
{
	bool unreached = strncmp(cause, "cannot ", strlen("cannot ")) == 0;

	error_set(probe->error, "%s%s", cause,
		  unreached ? "; check the host and the port, and that the server is running" : "");
	finish(probe, false);
}

static void fail_login(struct probe *probe, struct slice cause)
{
	error_set(probe->error, "the login as %s was refused (%.*s); check the name and the %s",
		  buf_cstr(&probe->credentials.name), SLICE_ARG(cause),
		  probe->credentials.kind == CREDENTIALS_TOKEN ? "token" : "password");
	finish(probe, false);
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

static void imap_send(struct probe *probe, const char *command, enum step step)
{
	conn_printf(probe->imap, "p %s\r\n", command);
	probe->step = step;
}

static void imap_note_capabilities(struct probe *probe, struct slice list)
{
	probe->offers = imap_capability_parse(list);
	probe->mechanisms = sasl_offered_by_imap(list);
}

/* Sends the LOGIN command up to its end, or up to the next literal. */
static void imap_continue_login(struct probe *probe)
{
	struct imap_piece piece;

	do {
		piece = imap_reader_peek(&probe->login_reader, buf_slice(&probe->login));
		if (piece.kind != IMAP_PIECE_LINE && piece.kind != IMAP_PIECE_DATA)
			return;
		imap_reader_advance(&probe->login_reader, &piece);
		conn_write(probe->imap, piece.bytes);
		buf_consume(&probe->login, piece.bytes.len);
	} while (piece.kind == IMAP_PIECE_DATA);
}

static void imap_log_in(struct probe *probe)
{
	const struct credentials *credentials = &probe->credentials;

	if (sasl_client_start(&probe->sasl, credentials, probe->mechanisms)) {
		conn_printf(probe->imap, "p AUTHENTICATE %s\r\n",
			    sasl_mechanism_name(probe->sasl.mechanism));
		probe->step = STEP_AUTHENTICATE;
	} else if (credentials->kind == CREDENTIALS_TOKEN) {
		fail(probe, "the server offers neither XOAUTH2 nor OAUTHBEARER; use a password");
	} else if ((probe->offers & IMAP_CAP_LOGINDISABLED) != 0) {
		fail(probe, "the server offers no login by password; set token_command");
	} else {
		buf_add_str(&probe->login, "p LOGIN ");
		imap_write_string(&probe->login, buf_slice(&credentials->name));
		buf_add_char(&probe->login, ' ');
		imap_write_string(&probe->login, buf_slice(&credentials->secret));
		buf_add_str(&probe->login, "\r\n");
		probe->login_reader.max_line = probe->login.len + 1;
		probe->step = STEP_LOGIN;
		imap_continue_login(probe);
	}
}

static void imap_use_capabilities(struct probe *probe)
{
	const struct starttls_facts facts = {
		.offered = (probe->offers & IMAP_CAP_STARTTLS) != 0,
		.login_offered = (probe->offers & IMAP_CAP_LOGINDISABLED) == 0,
		.has_ca_file = probe->has_ca_file,
	};
	enum starttls_choice choice = starttls_choose(probe->imap, facts);

	if (choice == STARTTLS_USE)
		imap_send(probe, "STARTTLS", STEP_STARTTLS);
	else if (choice == STARTTLS_MISSING)
		fail(probe, "the server does not offer STARTTLS; try imaps:// and port 993");
	else if (probe->logs_in)
		imap_log_in(probe);
	else
		finish(probe, true);
}

static void imap_fail_on(struct probe *probe, const struct imap_response *response)
{
	struct error cause;

	if (probe->step >= STEP_AUTHENTICATE && slice_is(response->name, "NO") &&
	    !slice_is(response->code, "UNAVAILABLE")) {
		fail_login(probe, response->text);
		return;
	}
	error_set(&cause, "the server said: %.*s", SLICE_ARG(response->whole));
	fail(probe, cause.text);
}

/* Takes the greeting, or the result of a command. */
static void imap_conclude(struct probe *probe, const struct imap_response *response)
{
	if (slice_is(response->name, "PREAUTH")) {
		fail(probe, "the server greets with PREAUTH, so it cannot tell who logs in; use a "
			    "port on which it asks for a password");
	} else if (!imap_response_is_ok(response)) {
		imap_fail_on(probe, response);
	} else if (probe->step == STEP_CAPABILITY) {
		imap_use_capabilities(probe);
	} else if (probe->step >= STEP_AUTHENTICATE) {
		finish(probe, true);
	} else {
		if (probe->step == STEP_STARTTLS)
			conn_connect_tls(probe->imap);
		imap_note_capabilities(probe, SLICE(""));
		imap_send(probe, "CAPABILITY", STEP_CAPABILITY);
	}
}

static void imap_take(struct probe *probe, const struct imap_response *response)
{
	bool goes_on = response->kind == IMAP_RESPONSE_CONTINUATION;

	if (probe->step == STEP_GREETING || response->kind == IMAP_RESPONSE_TAGGED ||
	    slice_is(response->name, "BYE")) {
		imap_conclude(probe, response);
	} else if (goes_on && probe->step == STEP_AUTHENTICATE) {
		sasl_client_respond(&probe->sasl, conn_output(probe->imap));
		conn_printf(probe->imap, "\r\n");
	} else if (goes_on && probe->step == STEP_LOGIN) {
		imap_continue_login(probe);
	} else if (slice_is(response->name, "CAPABILITY")) {
		imap_note_capabilities(probe, response->arguments);
	}
}

static void on_imap_input(void *context)
{
	struct probe *probe = context;

	while (probe->step != STEP_OVER) {
		struct imap_piece piece = imap_reader_peek(&probe->reader, conn_input(probe->imap));
		bool begins = piece.kind == IMAP_PIECE_LINE && piece.first;
		struct imap_response response;

		if (piece.kind == IMAP_PIECE_NONE)
			return;
		if (piece.kind == IMAP_PIECE_TOO_LONG || ++probe->responses > MAX_RESPONSES ||
		    (begins && !imap_response_parse(piece.bytes, &response))) {
			fail(probe, "the server does not speak IMAP; check the port");
			return;
		}
		imap_reader_advance(&probe->reader, &piece);
		conn_consume(probe->imap, piece.bytes.len);
		if (begins)
			imap_take(probe, &response);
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
	struct probe *probe = context;
	struct conn *conn;

	if (result == STORE_FAILED) {
		*probe->error = *error;
		return;
	}
	probe->logs_in = result == STORE_FOUND;
	conn = conn_dial(&probe->loop, probe->url, probe->tls);
	if (probe->protocol == CONFIG_SMTP) {
		const struct smtp_upstream_settings settings = {
			.credentials = probe->logs_in ? &probe->credentials : NULL,
			.timeout = probe->timeout,
			.has_ca_file = probe->has_ca_file,
		};

		probe->smtp = smtp_upstream_open(conn, &settings, &smtp_handler, probe);
	} else {
		probe->imap = conn;
		conn_set_handler(conn, &imap_handler, probe);
		conn_set_timeout(conn, probe->timeout);
	}
}

bool probe_upstream(const struct config *config, const struct config_user *user,
		    struct store_user *store_user, enum config_protocol protocol, bool *logged_in_r,
		    struct error *error_r)
{
	struct probe probe = {
		.url = &user->upstream[protocol],
		.protocol = protocol,
		.has_ca_file = config->services[protocol].ca_file != NULL,
		.timeout = MIN_OF(config->upstream_timeout, MAX_SECONDS),
		.error = error_r,
		.reader = {.responses = true, .max_line = MAX_RESPONSE_LINE},
	};
	int status = uv_loop_init(&probe.loop);

	*logged_in_r = false;
	if (status != 0)
		return error_set(error_r, "cannot start an event loop: %s", uv_strerror(status));
	/* OpenSSL writes to sockets without MSG_NOSIGNAL. */
	signal(SIGPIPE, SIG_IGN);
	probe.tls = tls_client_context(config->services[protocol].ca_file, error_r);
	if (probe.tls != NULL)
		secret_fetch_start(&probe.loop, user, store_user, &probe.credentials, on_secret,
				   &probe);
	uv_run(&probe.loop, UV_RUN_DEFAULT);

	uv_loop_close(&probe.loop);
	SSL_CTX_free(probe.tls);
	credentials_free(&probe.credentials);
	buf_free(&probe.login);
	*logged_in_r = probe.passed && probe.logs_in;
	return probe.passed;
}
