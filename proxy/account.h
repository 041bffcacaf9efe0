/* What the sessions of one logged-in user share. */
#ifndef PROXY_ACCOUNT_H
#define PROXY_ACCOUNT_H

#include "proxy/cache/expunged.h"
#include "proxy/config/config.h"
#include "store/user.h"
#include "util/list.h"

struct server;

struct account {
	struct server *server;
	/* A reload replaces these two: to keep a pointer across turns, config_ref() the first. */
	struct config *config;
	const struct config_user *user;
	struct store_user *store_user;
	/* Messages that sessions have set out to examine, and have done with; `status` shows them.
	 */
	uint64_t sync_total;
	uint64_t sync_done;
	/* The IMAP sessions' open folders. Theirs to fill, and to empty before they detach. */
	struct list folders;
	struct expunged expunged;

	unsigned int references;
	bool retired; /* the user is gone: no login finds this account, and its sessions must end */
	unsigned int sessions[CONFIG_PROTOCOL_COUNT];
	uint64_t key_generation;
	struct list link;
};

/* A reference to the account of a user of the server's current configuration, or NULL. */
struct account *account_open(struct server *server, const struct config_user *user,
			     struct error *error_r);
struct account *account_ref(struct account *account);
/* NULL is allowed. */
void account_unref(struct account *account);

/* Whether two configurations of a user lead to the same mail. */
bool account_same_mailstore(const struct config_user *a, const struct config_user *b);

/*
 * Retires the user's workers if the keys in the store have changed. Retires the account if they
 * cannot be read, as after `user remove`.
 */
void account_check_keys(struct account *account);

/*
 * Moves the account to the server's current configuration. If that has no such user, or gives
 * them another mailbox, the account is retired, and keeps its settings.
 */
void account_reconfigure(struct account *account);

#endif
