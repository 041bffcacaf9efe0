/* The accounts of logged-in users. One lasts as long as something refers to it. */
#include "proxy/views/account.h"

#include "proxy/views/index.h"
#include "proxy/views/loader/loader.h"
#include "proxy/views/owner.h"
#include "proxy/views/replace/replace.h"
#include "proxy/views/user_keys.h"
#include "store/note.h"

static struct account *find(struct accounts *accounts, const struct config_user *user)
{
	LIST_EACH (link, &accounts->all) {
		struct account *account = CONTAINER_OF(link, struct account, link);

		if (account->user == user && !account->retired)
			return account;
	}
	return NULL;
}

static void configure(struct account *account, const struct config_user *user)
{
	struct config *old = account->config;

	account->config = config_ref(account->accounts->config);
	account->user = account->pool_user.settings = user;
	config_unref(old);
	index_configure(account);
}

static bool pack_keys(struct pool_user *user, struct buf *out, struct error *error_r)
{
	return user_keys_pack(CONTAINER_OF(user, struct account, pool_user)->store_user, out,
			      error_r);
}

struct job *account_submit(struct account *account, struct job_request *request)
{
	return pool_submit(account->accounts->pool, &account->pool_user, request);
}

size_t account_appetite(struct account *account)
{
	return pool_appetite(account->accounts->pool, &account->pool_user);
}

void account_retire_workers(struct account *account)
{
	if (account->accounts->pool != NULL)
		pool_retire_user(account->accounts->pool, account->user->name);
}

struct account *account_open(struct accounts *accounts, const struct config_user *user,
			     struct error *error_r)
{
	struct account *account = find(accounts, user);
	struct store_user *store_user;

	if (account != NULL)
		return account_ref(account);
	store_user = owner_open(accounts->store, accounts->config, user, error_r);
	if (store_user == NULL)
		return NULL;
	account = xcalloc(1, sizeof(*account));
	account->accounts = accounts;
	account->pool_user.pack_keys = pack_keys;
	account->store_user = store_user;
	account->remote = remote_of(&accounts->remotes, user);
	account->references = 1;
	account->loader = loader_new(account);
	write_queue_init(&account->writes, accounts->writer, store_user);
	list_init(&account->mailboxes);
	expunged_init(&account->expunged);
	backlog_init(&account->backlog);
	list_append(&accounts->all, &account->link);
	configure(account, user);
	if (!store_key_generation(store_user, &account->key_generation, error_r)) {
		account_unref(account);
		return NULL;
	}
	return account;
}

struct account *account_ref(struct account *account)
{
	account->references++;
	return account;
}

void account_unref(struct account *account)
{
	if (account == NULL || --account->references > 0)
		return;
	/* With no account, nobody would notice that a worker's keys are out of date. */
	account_retire_workers(account);
	list_remove(&account->link);
	loader_free(account->loader);
	write_queue_free(&account->writes);
	expunged_free(&account->expunged);
	roles_free(&account->roles);
	progress_end(&account->sync_progress);
	store_user_close(account->store_user);
	config_unref(account->config);
	free(account);
}

static void retire(struct account *account)
{
	account->retired = true;
	account_retire_workers(account);
}

void account_check_keys(struct account *account)
{
	uint64_t generation;
	struct error error;

	if (account->retired)
		return;
	if (!store_key_generation(account->store_user, &generation, &error)) {
		log_warning("ending the sessions of %s: %s", account->user->name, error.text);
		retire(account);
	} else if (generation != account->key_generation) {
		account->key_generation = generation;
		account_retire_workers(account);
	}
}

bool account_same_mailstore(const struct config_user *a, const struct config_user *b)
{
	return slice_equal(slice_of(a->mailstore), slice_of(b->mailstore));
}

static void reconfigure(struct account *account)
{
	const struct config_user *user =
		config_find_user(account->accounts->config, slice_of(account->user->name));

	if (!account->retired && user != NULL && account_same_mailstore(user, account->user) &&
	    owner_is_unchanged(account->config, account->user, account->accounts->config, user))
		configure(account, user);
	else
		retire(account);
}

void accounts_open(struct accounts *accounts_r, uv_loop_t *loop, struct config *config,
		   struct store *store)
{
	*accounts_r = (struct accounts){
		.loop = loop,
		.config = config_ref(config),
		.store = store,
		.writer = writer_new(loop, store),
		.pool = pool_new(loop, config),
	};
	list_init(&accounts_r->all);
	list_init(&accounts_r->remotes);
	list_init(&accounts_r->long_reads);
}

/* `action` may let go of the account's last reference. */
static void for_each(struct accounts *accounts, void (*action)(struct account *account))
{
	LIST_EACH (link, &accounts->all) {
		struct account *account = account_ref(CONTAINER_OF(link, struct account, link));

		action(account);
		account_unref(account);
	}
}

static void stop(struct account *account)
{
	loader_stop(account->loader);
	backlog_stop(account);
}

void accounts_close(struct accounts *accounts)
{
	if (accounts->pool == NULL)
		return;
	for_each(accounts, stop);
	pool_free(accounts->pool);
	accounts->pool = NULL;
	writer_close(accounts->writer);
	remotes_free(&accounts->remotes);
	config_unref(accounts->config);
}

void accounts_configure(struct accounts *accounts, struct config *config)
{
	config_unref(accounts->config);
	accounts->config = config_ref(config);
	pool_configure(accounts->pool, config);
	writer_enrol(accounts->writer, config);
	for_each(accounts, reconfigure);
}

void accounts_check_keys(struct accounts *accounts)
{
	for_each(accounts, account_check_keys);
	for_each(accounts, replace_note_news);
}

static void tick(struct account *account)
{
	expunged_expire(&account->expunged);
	loader_tick(account->loader);
	backlog_start(account);
	replace_tick(account);
}

void accounts_tick(struct accounts *accounts)
{
	for_each(accounts, tick);
	writer_flush(accounts->writer);
}

/* A client that asks piece by piece pauses between them, so it is over only after a quiet second.
 */
static void log_progress(struct account *account)
{
	struct progress *progress = &account->sync_progress;
	uint64_t done = account->sync_done - account->sync_before;

	if (done == progress->done && account->sync_done == account->sync_total) {
		progress_end(progress);
		account->sync_before = account->sync_done;
		return;
	}
	if (!progress_has_begun(progress))
		progress_begin(progress, "messages", "user %s: first sync", account->user->name);
	progress_set(progress, done, account->sync_total - account->sync_before);
}

void accounts_log_progress(struct accounts *accounts)
{
	for_each(accounts, log_progress);
}
