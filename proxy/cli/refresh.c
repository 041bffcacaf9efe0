/*
 * `refresh`: finds the views that would differ if they were rendered now, drops them, and raises
 * the UIDVALIDITY of their mailboxes. It needs no server, since the cache keeps the originals.
 */
#include "proxy/cli/command.h"
#include "proxy/jobs/pool.h"
#include "proxy/jobs/rendition.h"
#include "proxy/jobs/summary.h"
#include "proxy/views/account.h"
#include "proxy/views/user_keys.h"
#include "store/blob.h"
#include "store/message.h"

#include "imap/uid_map.h"

#include <signal.h>
#include <stdio.h>

struct refresh {
	struct accounts accounts;
	struct account *account;
	struct keyring *keyring;
	const char *only; /* the mailbox that was named, or NULL */
	size_t mailboxes;
	struct error error; /* its text is empty until something fails */

	/* The mailbox in hand. */
	struct store_mailbox *mailbox;
	struct imap_seqset candidates;
	imap_uids changed;
	size_t jobs;
};

/* One message that a worker is rendering anew. */
struct trial {
	struct refresh *refresh;
	uint32_t uid;
	const struct rendition *rendition;
	bool same;
};

static bool has_failed(const struct refresh *refresh)
{
	return refresh->error.text[0] != '\0';
}

static bool note_candidate(uint32_t uid, struct slice verdict, void *context)
{
	(void)verdict;
	imap_seqset_add(&((struct refresh *)context)->candidates, uid);
	return true;
}

static bool compare_row(const struct store_message *row, void *context)
{
	struct trial *trial = context;
	const struct rendition *now = trial->rendition;
	struct summary_structure before;

	trial->same = row->state == now->state &&
		      (row->state == MESSAGE_ORDINARY ||
		       (slice_equal(row->columns[STORE_LISTING], now->listing) &&
			summary_structure_read(row->columns[STORE_STRUCTURE], &before) &&
			slice_equal(before.fingerprint, now->fingerprint)));
	return false;
}

static void on_rendered(void *context, struct job_result *result)
{
	struct trial *trial = context;
	struct refresh *refresh = trial->refresh;
	struct rendition rendition;

	refresh->jobs--;
	trial->rendition = &rendition;
	if (result->outcome == JOB_DONE &&
	    rendition_unpack(buf_slice(&result->reply), buf_slice(&result->message), &rendition)) {
		if (store_message_each(refresh->mailbox, trial->uid, trial->uid,
				       STORE_MASK(STORE_LISTING) | STORE_MASK(STORE_STRUCTURE),
				       compare_row, trial, &refresh->error) &&
		    !trial->same)
			*ARRAY_PUSH(&refresh->changed) = trial->uid;
	} else if (result->outcome == JOB_FAILED) {
		refresh->error = result->error;
	} else {
		log_warning("UID %u keeps its view, since it cannot be rendered", trial->uid);
	}
	free(trial);
}

/* Without the original, the verdict has to tell whether a key that it missed has come. */
static void judge_by_verdict(struct refresh *refresh, uint32_t uid)
{
	struct buf verdict = {0};

	if (store_pin_get(refresh->mailbox, uid, &verdict, &refresh->error) == STORE_FOUND &&
	    view_verdict_outdated(refresh->keyring, &refresh->account->user->view,
				  buf_slice(&verdict)))
		*ARRAY_PUSH(&refresh->changed) = uid;
	buf_free(&verdict);
}

static void try_message(struct refresh *refresh, uint32_t uid)
{
	struct render_order order = {.settings = refresh->account->user->view};
	struct job_request request = {.kind = JOB_RENDER, .done = on_rendered};
	enum store_result found = store_blob_get(refresh->mailbox, uid, STORE_BLOB_ORIGINAL, 0,
						 SIZE_MAX, &request.message, &refresh->error);
	struct trial *trial;

	if (found == STORE_MISSING)
		judge_by_verdict(refresh, uid);
	if (found != STORE_FOUND) {
		buf_free(&request.message);
		return;
	}
	trial = xmalloc(sizeof(*trial));
	*trial = (struct trial){.refresh = refresh, .uid = uid};
	request.context = trial;
	render_order_pack(&request.args, &order);
	refresh->jobs++;
	/* The job's deadline counts from the loop's clock, which stands between runs. */
	uv_update_time(refresh->accounts.loop);
	account_submit(refresh->account, &request);
}

static void wait_for_jobs(struct refresh *refresh, size_t most)
{
	while (refresh->jobs > most)
		uv_run(refresh->accounts.loop, UV_RUN_ONCE);
}

static void find_changes(struct refresh *refresh)
{
	if (!store_pin_each(refresh->mailbox, note_candidate, refresh, &refresh->error))
		return;
	for (size_t i = 0; i < refresh->candidates.ranges.count; i++) {
		struct imap_range range = refresh->candidates.ranges.items[i];

		for (uint64_t uid = range.first; uid <= range.last && !has_failed(refresh); uid++) {
			try_message(refresh, (uint32_t)uid);
			wait_for_jobs(refresh, refresh->accounts.config->workers);
		}
	}
	wait_for_jobs(refresh, 0);
}

static void conclude(struct refresh *refresh, const char *name)
{
	size_t count = refresh->changed.count;

	if (!has_failed(refresh) && count == 0)
		printf("%s: no view changed\n", name);
	else if (!has_failed(refresh) &&
		 store_mailbox_refresh(refresh->mailbox, refresh->changed.items, count,
				       &refresh->error))
		printf("%s: %zu %s changed; clients will fetch the mailbox again\n", name, count,
		       count == 1 ? "view" : "views");
	else
		error_prefix(&refresh->error, "%s is left as it was", name);
}

static bool is_named(struct slice name, const char *wanted)
{
	return slice_equal(name, slice_of(wanted)) ||
	       (slice_is(name, "INBOX") && slice_is(name, wanted));
}

static bool refresh_mailbox(struct slice name, uint32_t uidvalidity, void *context)
{
	struct refresh *refresh = context;
	struct account *account = refresh->account;
	struct buf shown = {0};

	if (refresh->only != NULL && !is_named(name, refresh->only))
		return true;
	refresh->mailboxes++;
	refresh->mailbox = store_mailbox_open(account->store_user, account->user->mailstore, name,
					      uidvalidity, &refresh->error);
	if (refresh->mailbox != NULL)
		find_changes(refresh);
	buf_add_printable(&shown, name);
	conclude(refresh, buf_cstr(&shown));
	buf_free(&shown);
	store_mailbox_unref(refresh->mailbox);
	imap_seqset_free(&refresh->candidates);
	ARRAY_FREE(&refresh->changed);
	return !has_failed(refresh);
}

static void refresh_user(struct refresh *refresh, const struct command_context *context)
{
	uv_loop_t *loop = uv_default_loop();

	if (loop == NULL) {
		error_set(&refresh->error, "cannot start an event loop; check `ulimit -n`");
		return;
	}
	accounts_open(&refresh->accounts, loop, context->config, context->store);
	refresh->account = account_open(&refresh->accounts, context->user, &refresh->error);
	if (refresh->account != NULL)
		refresh->keyring = user_keyring_open(context->store_user, &context->user->keyring,
						     &refresh->error);
	if (refresh->keyring != NULL)
		store_mailbox_each(context->store_user, context->user->mailstore, refresh_mailbox,
				   refresh, &refresh->error);
	keyring_free(refresh->keyring);
	account_unref(refresh->account);
	accounts_close(&refresh->accounts);
	uv_run(loop, UV_RUN_DEFAULT);
	uv_loop_close(loop);
}

int command_refresh(struct command_context *context, int argc, char **argv)
{
	struct refresh refresh = {0};

	if (!command_parse(context, argc, argv, NULL, 0, 1))
		return COMMAND_USAGE;
	if (!command_open_user(context, &refresh.error))
		return command_fail(&refresh.error);
	(void)signal(SIGPIPE, SIG_IGN);
	refresh.only = context->operand_count > 0 ? context->operands[0] : NULL;
	refresh_user(&refresh, context);
	if (has_failed(&refresh))
		return command_fail(&refresh.error);
	if (refresh.mailboxes == 0 && refresh.only != NULL &&
	    !is_named(SLICE("INBOX"), refresh.only)) {
		error_set(
			&refresh.error,
			"no client has opened a mailbox named \"%s\"; check the spelling, or name none to refresh all",
			refresh.only);
		return command_fail(&refresh.error);
	}
	if (refresh.mailboxes == 0)
		puts("No mail has been read yet, so there is nothing to refresh.");
	return COMMAND_OK;
}
