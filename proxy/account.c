/* The accounts of logged-in users. One lasts as long as something refers to it. */
#include "proxy/account.h"

#include "proxy/server.h"
#include "proxy/worker/pool.h"
#include "store/note.h"

static struct account *find(struct server *server, const struct config_user *user)
{
	LIST_EACH (link, &server->accounts) {
		struct account *account = CONTAINER_OF(link, struct account, link);

		if (account->user == user)
			return account;
	}
	return NULL;
}

static void configure(struct account *account, const struct config_user *user)
{
	struct config *old = account->config;

	account->config = config_ref(account->server->config);
	account->user = user;
	store_user_set_quota(account->store_user, user->cache_size);
	config_unref(old);
}

struct account *account_open(struct server *server, const struct config_user *user,
			     struct error *error_r)
{
	struct account *account = find(server, user);
	struct store_user *store_user;

	if (account != NULL)
		return account_ref(account);
	store_user = store_user_open(server->store, user->name, error_r);
	if (store_user == NULL)
		return NULL;
	account = xcalloc(1, sizeof(*account));
	account->server = server;
	account->store_user = store_user;
	account->references = 1;
	list_init(&account->folders);
	expunged_init(&account->expunged);
	list_append(&server->accounts, &account->link);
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
	if (account->server->pool != NULL)
		pool_retire_user(account->server->pool, account->user->name);
	list_remove(&account->link);
	expunged_free(&account->expunged);
	store_user_unref(account->store_user);
	config_unref(account->config);
	free(account);
}

static void retire(struct account *account)
{
	account->retired = true;
	list_remove(&account->link);
	pool_retire_user(account->server->pool, account->user->name);
}

void account_check_keys(struct account *account)
{
	uint64_t generation;
	struct error error;

	if (!store_key_generation(account->store_user, &generation, &error)) {
		log_warning("ending the sessions of %s: %s", account->user->name, error.text);
		retire(account);
	} else if (generation != account->key_generation) {
		account->key_generation = generation;
		pool_retire_user(account->server->pool, account->user->name);
	}
}

bool account_same_mailstore(const struct config_user *a, const struct config_user *b)
{
	return slice_equal(slice_of(a->mailstore), slice_of(b->mailstore));
}

void account_reconfigure(struct account *account)
{
	const struct config_user *user =
		config_find_user(account->server->config, slice_of(account->user->name));

	if (user != NULL && account_same_mailstore(user, account->user))
		configure(account, user);
	else
		retire(account);
}
