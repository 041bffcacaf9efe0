/*
 * `refresh`: finds the views that would differ if they were rendered now, drops them, and raises
 * the UIDVALIDITY of their mailboxes.
 */
#include "proxy/cli/command.h"
#include "proxy/views/review.h"
#include "proxy/views/user_keys.h"

#include <signal.h>
#include <stdio.h>

struct refresh {
	struct accounts accounts;
	struct account *account;
	struct keyring *keyring;
	const char *only; /* the mailbox that was named, or NULL */
	size_t mailboxes;
	struct error error; /* its text is empty until something fails */
};

static bool has_failed(const struct refresh *refresh)
{
	return refresh->error.text[0] != '\0';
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
	struct store_mailbox mailbox;
	store_places outdated = {0};
	struct buf shown = {0};
	size_t count = 0;

	if (refresh->only != NULL && !is_named(name, refresh->only))
		return true;
	refresh->mailboxes++;
	if (store_mailbox_find(account->store_user, account->user->mailstore, name, uidvalidity,
			       &mailbox, &refresh->error) == STORE_FOUND &&
	    review_mailbox(account, refresh->keyring, &mailbox, &outdated, &refresh->error))
		store_places_refresh(account->store_user, &mailbox, outdated.items, outdated.count,
				     &count, &refresh->error);
	buf_add_printable(&shown, name);
	if (has_failed(refresh))
		error_prefix(&refresh->error, "%s is left as it was", buf_cstr(&shown));
	else if (count == 0)
		printf("%s: no view changed\n", buf_cstr(&shown));
	else
		printf("%s: %zu %s changed; clients will fetch the mailbox again\n",
		       buf_cstr(&shown), count, count == 1 ? "view" : "views");
	buf_free(&shown);
	ARRAY_FREE(&outdated);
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
	writer_tidy(refresh->accounts.writer);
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
