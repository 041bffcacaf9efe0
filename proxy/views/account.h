/* What the sessions of one logged-in user share. */
#ifndef PROXY_VIEWS_ACCOUNT_H
#define PROXY_VIEWS_ACCOUNT_H

#include "proxy/config/config.h"
#include "proxy/jobs/pool.h"
#include "proxy/views/expunged.h"
#include "proxy/views/outgoing/backlog.h"
#include "proxy/views/remote.h"
#include "proxy/views/roles.h"
#include "proxy/views/writer.h"
#include "store/user.h"
#include "util/list.h"
#include "util/progress.h"

/* The accounts that are in use, and what they all work with. */
struct accounts {
	uv_loop_t *loop;
	struct config *config;
	struct store *store; /* only for reading: see writer.h */
	struct writer *writer;
	struct pool *pool; /* NULL once they are closed */
	struct list all;
	struct list remotes;
	struct list long_reads; /* see long_read.h */
};

struct account {
	struct accounts *accounts;
	/* A reload replaces these two: to keep a pointer across turns, config_ref() the first. */
	struct config *config;
	const struct config_user *user;
	struct store_user *store_user;
	struct remote *remote;
	/* Messages that sessions have set out to examine, and have done with; for `status`. */
	uint64_t sync_total;
	uint64_t sync_done;
	struct progress sync_progress;
	uint64_t sync_before; /* `sync_done` when that began */

	struct list mailboxes; /* those that are open */
	struct loader *loader;
	struct write_queue writes;
	struct expunged expunged;
	struct backlog backlog;
	struct roles roles;

	unsigned int references;
	bool retired; /* the user is gone: no login finds this account, and its sessions must end */
	unsigned int sessions[CONFIG_PROTOCOL_COUNT];
	uint64_t key_generation;
	struct pool_user pool_user;
	struct list link;
};

/* The caller keeps its reference to the configuration, and the store until the loop has run out. */
void accounts_open(struct accounts *accounts_r, uv_loop_t *loop, struct config *config,
		   struct store *store);
/* Ends the workers, and the rest as the loop runs out. No session is left. Harmless if they are
 * closed. */
void accounts_close(struct accounts *accounts);

/*
 * Moves each account to a new configuration. If that has no such user, or gives them another
 * mailbox or other accounts to share with, the account is retired, and keeps its settings.
 */
void accounts_configure(struct accounts *accounts, struct config *config);

/*
 * Retires the workers of each user whose keys in the store have changed. Retires an account whose
 * keys cannot be read, as after `user remove`.
 */
void accounts_check_keys(struct accounts *accounts);

/* The same for one account, before a job that must not miss a change of the last second. */
void account_check_keys(struct account *account);

/* Call it each second. */
void accounts_tick(struct accounts *accounts);
/* The same, to have long first syncs logged. */
void accounts_log_progress(struct accounts *accounts);

/* A reference to the account of a user of the current configuration, or NULL. */
struct account *account_open(struct accounts *accounts, const struct config_user *user,
			     struct error *error_r);
struct account *account_ref(struct account *account);
/* NULL is allowed. */
void account_unref(struct account *account);

/* Whether two configurations of a user lead to the same mail. */
bool account_same_mailstore(const struct config_user *a, const struct config_user *b);

/* As pool_submit(), for this account's user. */
struct job *account_submit(struct account *account, struct job_request *request);
/* See pool_appetite(). */
size_t account_appetite(struct account *account);
/* The user's next jobs get new workers. */
void account_retire_workers(struct account *account);

#endif
