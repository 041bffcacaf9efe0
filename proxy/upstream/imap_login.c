/* From an IMAP server's greeting, through STARTTLS, to the outcome of the login. */
#include "proxy/upstream/imap_private.h"

#include "imap/write.h"
#include "proxy/net/starttls.h"

static bool offers(const struct imap_upstream *upstream, unsigned int capabilities)
{
	return (upstream->offers & capabilities) != 0;
}

static void report_opened(struct imap_upstream *upstream, enum imap_upstream_outcome outcome)
{
	upstream->settings.credentials = NULL;
	upstream->login.reported = true;
	imap_upstream_set_state(upstream, IMAP_STATE_READY);
	upstream->handler->opened(upstream->context, outcome, NULL);
}

static void confirm(void *context, const struct imap_response *result)
{
	struct imap_upstream *upstream = context;

	(void)result;
	if (offers(upstream, IMAP_CAP_REV1 | IMAP_CAP_REV2))
		report_opened(upstream, IMAP_UPSTREAM_LOGGED_IN);
	else
		imap_upstream_fail(upstream, "the server offers neither IMAP4rev1 nor IMAP4rev2");
}

static void on_login_result(void *context, const struct imap_response *result)
{
	/* RFC 9051 7.1: these say nothing of the credentials. */
	static const char *const passing[] = {"UNAVAILABLE", "LIMIT", "INUSE", "SERVERBUG", NULL};
	struct imap_upstream *upstream = context;

	if (!imap_response_is_ok(result)) {
		if (!slice_is_one_of(result->code, passing))
			upstream->login.failure = IMAP_UPSTREAM_REFUSED;
		imap_upstream_fail(upstream, "the server said: %.*s", SLICE_ARG(result->arguments));
		return;
	}
	imap_upstream_set_state(upstream, IMAP_STATE_CONFIRMING);
	if (upstream->capabilities.len > 0)
		confirm(upstream, result);
	else
		imap_upstream_sendf(upstream, confirm, upstream, "CAPABILITY");
}

static void write_authenticate(struct imap_upstream *upstream, struct buf *text)
{
	struct sasl_client *sasl = &upstream->login.sasl;

	buf_printf(text, "AUTHENTICATE %s", sasl_mechanism_name(sasl->mechanism));
	if (offers(upstream, IMAP_CAP_SASL_IR) && sasl_client_speaks_first(sasl)) {
		buf_add_char(text, ' ');
		sasl_client_respond(sasl, text);
	}
}

static void write_login(const struct credentials *credentials, struct buf *text)
{
	buf_add_str(text, "LOGIN ");
	imap_write_string(text, buf_slice(&credentials->name));
	buf_add_char(text, ' ');
	imap_write_string(text, buf_slice(&credentials->secret));
}

static void log_in(struct imap_upstream *upstream, const struct credentials *credentials)
{
	struct buf text = {0};

	upstream->login.uses_sasl =
		sasl_client_start(&upstream->login.sasl, credentials,
				  sasl_offered_by_imap(buf_slice(&upstream->capabilities)));
	if (upstream->login.uses_sasl)
		write_authenticate(upstream, &text);
	else if (credentials->kind == CREDENTIALS_TOKEN)
		imap_upstream_fail(
			upstream,
			"the server offers neither XOAUTH2 nor OAUTHBEARER; use a password");
	else if (offers(upstream, IMAP_CAP_LOGINDISABLED))
		imap_upstream_fail(upstream,
				   "the server offers no login by password; set token_command");
	else
		write_login(credentials, &text);
	if (text.len == 0)
		return;
	/* RFC 9051 6.2.2: the list changes with the login. The bits still say how to send it. */
	buf_clear(&upstream->capabilities);
	imap_upstream_set_state(upstream, IMAP_STATE_LOGGING_IN);
	imap_upstream_send(upstream, &text, SLICE(""), on_login_result, upstream);
}

static void negotiate(void *context, const struct imap_response *result);

static void on_starttls(void *context, const struct imap_response *result)
{
	struct imap_upstream *upstream = context;

	if (!imap_response_is_ok(result)) {
		imap_upstream_fail(upstream, "the server refused STARTTLS: %.*s",
				   SLICE_ARG(result->arguments));
		return;
	}
	conn_connect_tls(upstream->conn);
	imap_upstream_set_capabilities(upstream, SLICE(""));
	imap_upstream_sendf(upstream, negotiate, upstream, "CAPABILITY");
}

/* Called once the server's capabilities are known. */
static void negotiate(void *context, const struct imap_response *result)
{
	struct imap_upstream *upstream = context;
	const struct starttls_facts facts = {
		.offered = offers(upstream, IMAP_CAP_STARTTLS),
		.login_offered = !offers(upstream, IMAP_CAP_LOGINDISABLED),
		.has_ca_file = upstream->settings.has_ca_file,
	};
	enum starttls_choice choice = starttls_choose(upstream->conn, facts);

	(void)result;
	if (choice == STARTTLS_USE)
		imap_upstream_sendf(upstream, on_starttls, upstream, "STARTTLS");
	else if (choice == STARTTLS_MISSING)
		imap_upstream_fail(upstream,
				   "the server does not offer STARTTLS; try imaps:// and port 993");
	else if (upstream->settings.credentials != NULL)
		log_in(upstream, upstream->settings.credentials);
	else
		report_opened(upstream, IMAP_UPSTREAM_REACHED);
}

static void take_greeting(struct imap_upstream *upstream, const struct imap_response *greeting)
{
	imap_upstream_set_state(upstream, IMAP_STATE_NEGOTIATING);
	if (slice_is(greeting->name, "PREAUTH"))
		imap_upstream_fail(upstream,
				   "the server greets with PREAUTH, so it cannot tell who "
				   "logs in; use a port on which it asks for a password");
	else if (greeting->kind != IMAP_RESPONSE_STATUS || !imap_response_is_ok(greeting))
		imap_upstream_fail(upstream, "the server said: %.*s", SLICE_ARG(greeting->whole));
	else if (upstream->capabilities.len == 0)
		imap_upstream_sendf(upstream, negotiate, upstream, "CAPABILITY");
	else
		negotiate(upstream, greeting);
}

static bool take_challenge(struct imap_upstream *upstream)
{
	struct imap_upstream_login *login = &upstream->login;
	struct buf line = {0};

	if (upstream->state != IMAP_STATE_LOGGING_IN || !login->uses_sasl ||
	    login->sasl.responses >= IMAP_UPSTREAM_MAX_SASL_RESPONSES)
		return false;
	sasl_client_respond(&login->sasl, &line);
	imap_upstream_continue(upstream, buf_slice(&line));
	buf_free(&line);
	return true;
}

bool imap_upstream_login_take(struct imap_upstream *upstream, const struct imap_response *response)
{
	if (upstream->state == IMAP_STATE_GREETING)
		take_greeting(upstream, response);
	else if (response->kind == IMAP_RESPONSE_CONTINUATION)
		return take_challenge(upstream);
	else if (++upstream->login.responses > IMAP_UPSTREAM_MAX_LOGIN_RESPONSES)
		imap_upstream_distrust(upstream, "no end of responses before the login");
	/* A result may still follow. If the connection just closes, this is why. */
	else if (slice_is(response->name, "BYE"))
		error_set(&upstream->cause, "the server said: %.*s", SLICE_ARG(response->whole));
	return true;
}
