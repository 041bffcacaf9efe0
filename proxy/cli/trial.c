/* A trial connection and login, on a loop of its own. */
#include "proxy/cli/trial.h"

#include "proxy/auth/secret.h"
#include "proxy/net/tls.h"
#include "proxy/upstream/imap.h"
#include "proxy/upstream/smtp.h"

#include <openssl/ssl.h>
#include <signal.h>

/* Someone is waiting at a terminal. */
#define MAX_SECONDS 15U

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
	struct imap_upstream *imap;
};

static void finish(struct trial *trial, bool passed)
{
	trial->passed = passed;
	smtp_upstream_close(trial->smtp);
	imap_upstream_log_out(trial->imap);
}

static void fail(struct trial *trial, const char *cause)
{
	bool unreached = strncmp(cause, "cannot ", strlen("cannot ")) == 0;

	error_set(trial->error, "%s%s", cause,
		  unreached ? "; check the host and the port, and that the server is running" : "");
	finish(trial, false);
}

static void fail_login(struct trial *trial, const char *cause)
{
	error_set(trial->error, "the login as %s was refused (%s); check the name and the %s",
		  buf_cstr(&trial->credentials.name), cause,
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
		fail_login(context, cause);
	else
		fail(context, cause);
}

static void on_imap_opened(void *context, enum imap_upstream_outcome outcome, const char *cause)
{
	if (outcome == IMAP_UPSTREAM_REFUSED)
		fail_login(context, cause);
	else if (outcome == IMAP_UPSTREAM_UNAVAILABLE)
		fail(context, cause);
	else
		finish(context, true);
}

static void open_smtp(struct trial *trial, struct conn *conn)
{
	static const struct smtp_upstream_handler handler = {.opened = on_smtp_opened,
							     .failed = on_smtp_failed};
	const struct smtp_upstream_settings settings = {
		.credentials = trial->logs_in ? &trial->credentials : NULL,
		.timeout = trial->timeout,
		.has_ca_file = trial->has_ca_file,
	};

	trial->smtp = smtp_upstream_open(conn, &settings, &handler, trial);
}

static void open_imap(struct trial *trial, struct conn *conn)
{
	static const struct imap_upstream_handler handler = {.opened = on_imap_opened};
	const struct imap_upstream_settings settings = {
		.credentials = trial->logs_in ? &trial->credentials : NULL,
		.timeout = trial->timeout,
		.has_ca_file = trial->has_ca_file,
	};

	trial->imap = imap_upstream_open(conn, &settings, &handler, trial);
}

static void on_secret(void *context, enum store_result result, const struct error *error)
{
	struct trial *trial = context;
	struct conn *conn;

	if (result == STORE_FAILED) {
		*trial->error = *error;
		return;
	}
	trial->logs_in = result == STORE_FOUND;
	conn = conn_dial(&trial->loop, trial->url, trial->tls);
	if (trial->protocol == CONFIG_SMTP)
		open_smtp(trial, conn);
	else
		open_imap(trial, conn);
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
	};
	int status = uv_loop_init(&trial.loop);

	*logged_in_r = false;
	if (status != 0)
		return error_set(error_r, "cannot start an event loop: %s", uv_strerror(status));
	/* OpenSSL writes to sockets without MSG_NOSIGNAL. */
	signal(SIGPIPE, SIG_IGN);
	trial.tls = tls_client_context(config->services[protocol].ca_file, error_r);
	if (trial.tls != NULL)
		secret_fetch_start(&trial.loop, user, protocol, store_user, &trial.credentials,
				   on_secret, &trial);
	uv_run(&trial.loop, UV_RUN_DEFAULT);

	uv_loop_close(&trial.loop);
	SSL_CTX_free(trial.tls);
	credentials_free(&trial.credentials);
	*logged_in_r = trial.passed && trial.logs_in;
	return trial.passed;
}
