/* Has a worker list the user's secret keys and try them, one job each, so that each is named. */
#include "proxy/cli/check_keys.h"

#include "proxy/jobs/job_keys.h"
#include "proxy/views/account.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

struct key_check {
	struct account *account;
	finding_fn *report;
	void *context;
	/* One of GnuPG's keys has failed. The next would only prompt, or wait, again. */
	bool gnupg_failed;

	/* The last job. */
	bool finished;
	enum job_outcome outcome;
	struct error error;
	struct buf reply;
};

static void on_done(void *context, struct job_result *result)
{
	struct key_check *check = context;

	check->finished = true;
	check->outcome = result->outcome;
	check->error = result->error;
	buf_free(&check->reply);
	check->reply = buf_take(&result->reply);
}

/* `key` may be NULL. */
static bool run_job(struct key_check *check, enum job_kind kind, const struct secret_key *key)
{
	struct job_request request = {.kind = kind, .done = on_done, .context = check};
	uv_loop_t *loop = check->account->accounts->loop;

	if (key != NULL)
		secret_key_pack(&request.args, key);
	check->finished = false;
	/* The job's deadline counts from the loop's clock, which stands between runs. */
	uv_update_time(loop);
	account_submit(check->account, &request);
	while (!check->finished)
		uv_run(loop, UV_RUN_ONCE);
	if (check->outcome == JOB_TIMED_OUT &&
	    check->account->user->keyring.engine == KEYRING_GNUPG)
		error_set(&check->error, "no answer within render_timeout; see that gpg works, and "
					 "that no prompt for a passphrase is waiting");
	return check->outcome == JOB_DONE;
}

static enum finding try_key(struct key_check *check, const struct secret_key *key,
			    const char **text_r)
{
	bool in_gnupg = key->kind == SECRET_OPENPGP_IN_GNUPG;
	struct own_keys tried;

	if (in_gnupg && check->gnupg_failed) {
		*text_r = "not tried, since GnuPG failed with another key";
		return FINDING_WARNING;
	}
	if (!run_job(check, JOB_TRY_KEY, key) ||
	    !key_trial_unpack(buf_slice(&check->reply), &tried)) {
		check->gnupg_failed |= in_gnupg;
		*text_r = check->outcome != JOB_DONE ? check->error.text : "the reply is malformed";
		return FINDING_FAILED;
	}
	if (!tried.can_sign && !tried.can_encrypt) {
		*text_r = "not tried, since it serves only for reading: it is expired, revoked, "
			  "weak, or of a type that cannot send";
		return FINDING_WARNING;
	}
	*text_r = !tried.can_encrypt ? "signs"
		  : !tried.can_sign  ? "decrypts"
				     : "signs and decrypts";
	return FINDING_OK;
}

static void report_key(struct key_check *check, const struct secret_key *key)
{
	struct buf line = {0};
	const char *text;
	enum finding finding = try_key(check, key, &text);

	buf_add_str(&line, key->kind == SECRET_SMIME ? "S/MIME key " : "OpenPGP key ");
	buf_add_printable(&line, key->fingerprint);
	if (key->address.len > 0) {
		buf_add_str(&line, " of ");
		buf_add_printable(&line, key->address);
	}
	buf_printf(&line, ": %s", text);
	check->report(check->context, finding, buf_cstr(&line));
	buf_free(&line);
}

static void report_count(struct key_check *check, struct slice keys)
{
	size_t smime = 0, openpgp = 0;
	struct buf line = {0};
	struct secret_key key;

	for (struct unpack in = unpack_start(keys); secret_key_unpack(&in, &key);) {
		smime += key.kind == SECRET_SMIME;
		openpgp += key.kind != SECRET_SMIME;
	}
	buf_printf(&line, "secret keys: %zu OpenPGP, %zu S/MIME", openpgp, smime);
	check->report(check->context, FINDING_OK, buf_cstr(&line));
	buf_free(&line);
}

static bool report_all(struct key_check *check)
{
	struct secret_key key;
	struct buf keys;

	if (!run_job(check, JOB_SECRETS, NULL))
		return false;
	keys = buf_take(&check->reply);
	report_count(check, buf_slice(&keys));
	for (struct unpack in = unpack_start(buf_slice(&keys)); secret_key_unpack(&in, &key);)
		report_key(check, &key);
	buf_free(&keys);
	return true;
}

/* A worker has no terminal, so gpg-agent could not tell where to ask for a passphrase. */
static void offer_terminal(void)
{
	const char *terminal = ttyname(STDOUT_FILENO);

	if (terminal != NULL)
		(void)setenv("GPG_TTY", terminal, 0);
}

void check_keys(const struct command_context *command, finding_fn *report, void *context)
{
	struct key_check check = {.report = report, .context = context};
	struct accounts accounts;
	uv_loop_t loop;

	if (uv_loop_init(&loop) != 0) {
		report(context, FINDING_FAILED, "cannot start an event loop; check `ulimit -n`");
		return;
	}
	(void)signal(SIGPIPE, SIG_IGN);
	offer_terminal();
	accounts_open(&accounts, &loop, command->config, command->store);
	check.account = account_open(&accounts, command->user, &check.error);
	if (check.account == NULL || !report_all(&check))
		report(context, FINDING_FAILED, check.error.text);
	buf_free(&check.reply);
	account_unref(check.account);
	accounts_close(&accounts);
	uv_run(&loop, UV_RUN_DEFAULT);
	uv_loop_close(&loop);
}
