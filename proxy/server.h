/* The running proxy: what all sessions share, reloading it, and shutting it down. */
#ifndef PROXY_SERVER_H
#define PROXY_SERVER_H

#include "proxy/auth/penalty.h"
#include "proxy/config/config.h"
#include "store/store.h"
#include "util/list.h"

#include <openssl/types.h>
#include <uv.h>

struct control;
struct pool;

enum server_state {
	SERVER_RUNNING,
	SERVER_DRAINING, /* no new clients; the others finish their commands */
	SERVER_STOPPED,
};

struct server_tls {
	SSL_CTX *listening;
	SSL_CTX *upstream[CONFIG_PROTOCOL_COUNT]; /* for conn_dial(); NULL if the service is off */
};

/* Sessions read the first group of members. A reload replaces `config` and `tls`. */
struct server {
	uv_loop_t *loop;
	struct config *config;
	struct store *store;
	struct pool *pool;
	struct server_tls tls;
	enum server_state state;

	struct list listeners;
	struct list clients;
	struct list accounts;
	struct penalties penalties;
	size_t client_count;
	struct control *control;
	uint64_t started;	 /* seconds since the epoch */
	uint64_t drain_deadline; /* in uv_now() */
	bool store_check_due;
	uv_work_t flush;
	bool flushing;
	bool flush_failed; /* the flush's own while it is under way */
	uv_timer_t tick;
	uv_signal_t signals[3];
};

/*
 * Serves until SIGTERM or SIGINT. The caller holds the state folder's lock (control.h), and keeps
 * its reference to `config` and the store. Fails only on starting.
 */
bool server_run(struct config *config, struct store *store, struct error *error_r);

/*
 * Notices what other processes have done to the store; cheap if nothing. It runs each second, and
 * a session calls it before a command that depends on keys or on UIDVALIDITY. Workers with old
 * keys are retired at once, and each logged-in client's `store_changed` is called from within this
 * call. A client whose device has been revoked is marked (client.h) and ended later, by the loop.
 */
void server_poll_store(struct server *server);

/* Has the loop end dismissed clients, and finish a drain, without waiting for the next second. */
void server_wake(struct server *server);

#endif
