/*
 * Takes the prints of the views that release 0.1.0 left in the cache. That happens once, a batch at
 * a time, and no message of the user leaves until it is done.
 */
#ifndef PROXY_VIEWS_OUTGOING_BACKLOG_H
#define PROXY_VIEWS_OUTGOING_BACKLOG_H

#include "store/user.h"
#include "util/buf.h"
#include "util/list.h"

struct account;

enum backlog_state {
	BACKLOG_UNTRIED,
	BACKLOG_WORKING,
	BACKLOG_FAILED, /* it is tried again only when someone waits */
	BACKLOG_CLEAR,
};

/* An account's. */
struct backlog {
	enum backlog_state state;
	struct job *job;
	struct write *write;
	struct store_user *user; /* of the batch in hand: any of the owner's accounts */
	struct buf views;	 /* and its IDs */
	size_t singly; /* so many are tried one by one, since their batch killed a worker */
	struct list waiters;
};

struct backlog_waiter {
	/* `failure` is NULL if the backlog is clear. */
	void (*done)(struct backlog_waiter *waiter, const struct error *failure);
	struct list link; /* remove it to stop waiting */
};

void backlog_init(struct backlog *backlog);
/* Starts the work if it has not been tried. It keeps the account until it ends. */
void backlog_start(struct account *account);
void backlog_stop(struct account *account);

/* Calls the waiter once the backlog is clear, which may be from within this call. */
void backlog_wait(struct account *account, struct backlog_waiter *waiter);

/* For a command, which has no workers: does it all in this process. */
bool backlog_clear(struct store_user *user, struct error *error_r);

#endif
