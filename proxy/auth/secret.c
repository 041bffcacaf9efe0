/* The upstream secret: from token_command, or password_command, or the store. */
#include "proxy/auth/secret.h"

#include "proxy/auth/limits.h"
#include "store/note.h"

#include <unistd.h>

struct secret_fetch {
	struct credentials *credentials;
	secret_callback *callback; /* NULL once it has been called, or cancelled */
	void *context;
	enum store_result result;
	struct error error;
	const char *setting;
	int output; /* the command's standard output; -1 unless it runs */
	unsigned int open_handles;
	uv_timer_t timer;
	uv_process_t process;
};

void secret_set_name(struct credentials *credentials, const struct config_user *user,
		     enum config_protocol protocol)
{
	buf_set(&credentials->name, slice_of(config_upstream_user(user, protocol)));
	buf_clear(&credentials->authzid);
}

static void on_handle_closed(uv_handle_t *handle)
{
	struct secret_fetch *fetch = handle->data;

	if (--fetch->open_handles == 0)
		free(fetch);
}

void secret_fetch_cancel(struct secret_fetch *fetch)
{
	if (fetch == NULL)
		return;
	fetch->callback = NULL;
	/* The command leads a process group. Its handle stays open until it has been reaped. */
	if (fetch->output >= 0)
		uv_kill(-uv_process_get_pid(&fetch->process), SIGKILL);
	uv_close((uv_handle_t *)&fetch->timer, on_handle_closed);
}

static void finish(struct secret_fetch *fetch)
{
	secret_callback *callback = fetch->callback;

	secret_fetch_cancel(fetch);
	callback(fetch->context, fetch->result, &fetch->error);
}

static void on_timer(uv_timer_t *timer)
{
	struct secret_fetch *fetch = timer->data;

	if (fetch->output >= 0)
		error_set(&fetch->error,
			  "%s did not finish in %d seconds; it must not wait for input",
			  fetch->setting, AUTH_COMMAND_TIMEOUT / 1000);
	finish(fetch);
}

/* Read once the command has exited, not to the end: an agent that it started may keep the pipe. */
static void read_first_line(struct secret_fetch *fetch)
{
	struct buf *secret = &fetch->credentials->secret;
	ssize_t got =
		read(fetch->output, buf_reserve(secret, SASL_MAX_RESPONSE), SASL_MAX_RESPONSE);
	struct slice rest, line = {0};

	buf_commit(secret, got > 0 ? (size_t)got : 0);
	rest = buf_slice(secret);
	slice_next_line(&rest, &line);
	buf_truncate(secret, slice_chomp(line).len);
	if (credentials_are_well_formed(fetch->credentials))
		fetch->result = STORE_FOUND;
	else
		error_set(&fetch->error, "%s must print the secret on its first line",
			  fetch->setting);
}

static void on_command_exit(uv_process_t *process, int64_t status, int signal_number)
{
	struct secret_fetch *fetch = process->data;

	if (status != 0 || signal_number != 0)
		error_set(&fetch->error, "%s failed with %s %d; run it by hand to see why",
			  fetch->setting, signal_number != 0 ? "signal" : "exit status",
			  signal_number != 0 ? signal_number : (int)status);
	else if (fetch->callback != NULL)
		read_first_line(fetch);
	close(fetch->output);
	fetch->output = -1;
	uv_close((uv_handle_t *)process, on_handle_closed);
	if (fetch->callback != NULL)
		finish(fetch);
}

/* The command's standard error is dropped, since it could put a secret into the log. */
static int spawn(struct secret_fetch *fetch, char *command, int output)
{
	char *arguments[] = {"sh", "-c", command, NULL};
	uv_stdio_container_t stdio[] = {
		{.flags = UV_IGNORE},
		{.flags = UV_INHERIT_FD, .data.fd = output},
		{.flags = UV_IGNORE},
	};
	const uv_process_options_t options = {
		.exit_cb = on_command_exit,
		.file = "/bin/sh",
		.args = arguments,
		.flags = UV_PROCESS_DETACHED,
		.stdio_count = COUNT_OF(stdio),
		.stdio = stdio,
	};
	int status = uv_spawn(fetch->timer.loop, &fetch->process, &options);

	fetch->process.data = fetch;
	fetch->open_handles++;
	if (status != 0)
		uv_close((uv_handle_t *)&fetch->process, on_handle_closed);
	return status;
}

static void run_command(struct secret_fetch *fetch, const char *setting, char *command)
{
	uv_file ends[2];
	int status = uv_pipe(ends, UV_NONBLOCK_PIPE, 0);

	fetch->setting = setting;
	fetch->result = STORE_FAILED;
	if (status == 0) {
		status = spawn(fetch, command, ends[1]);
		close(ends[1]);
		if (status == 0)
			fetch->output = ends[0];
		else
			close(ends[0]);
	}
	if (status != 0)
		error_set(&fetch->error, "cannot run %s: %s", setting, uv_strerror(status));
}

static void read_stored(struct secret_fetch *fetch, struct store_user *store_user)
{
	fetch->result = store_note_get(store_user, STORE_NOTE_ACCOUNT, STORE_UPSTREAM_PASSWORD,
				       &fetch->credentials->secret, &fetch->error);
	if (fetch->result == STORE_MISSING)
		error_set(&fetch->error,
			  "the proxy has no password for the mail server; store one with "
			  "`paperknife user password`, or set password_command or token_command");
}

struct secret_fetch *secret_fetch_start(uv_loop_t *loop, const struct config_user *user,
					enum config_protocol protocol,
					struct store_user *store_user,
					struct credentials *credentials, secret_callback *callback,
					void *context)
{
	static const unsigned int token_mechanisms[] = {
		[CONFIG_TOKEN_AUTO] = 0,
		[CONFIG_TOKEN_XOAUTH2] = SASL_BIT(SASL_XOAUTH2),
		[CONFIG_TOKEN_OAUTHBEARER] = SASL_BIT(SASL_OAUTHBEARER),
	};
	struct secret_fetch *fetch = xcalloc(1, sizeof(*fetch));

	fetch->credentials = credentials;
	fetch->callback = callback;
	fetch->context = context;
	fetch->output = -1;
	uv_timer_init(loop, &fetch->timer);
	fetch->timer.data = fetch;
	fetch->open_handles = 1;

	credentials_free(credentials);
	*credentials = (struct credentials){.kind = CREDENTIALS_PASSWORD};
	secret_set_name(credentials, user, protocol);
	if (user->token_command != NULL) {
		credentials->kind = CREDENTIALS_TOKEN;
		credentials->preferred = token_mechanisms[user->token_mechanism];
		run_command(fetch, "token_command", user->token_command);
	} else if (user->password_command != NULL) {
		run_command(fetch, "password_command", user->password_command);
	} else {
		read_stored(fetch, store_user);
	}
	uv_timer_start(&fetch->timer, on_timer, fetch->output >= 0 ? AUTH_COMMAND_TIMEOUT : 0, 0);
	return fetch;
}
