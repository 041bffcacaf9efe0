/* The running proxy: starting it, reloading it, and shutting it down. */
#ifndef PROXY_SERVER_SERVER_H
#define PROXY_SERVER_SERVER_H

#include "proxy/auth/gate.h"
#include "proxy/net/tls_watch.h"
#include "proxy/web/web.h"

struct control;

struct server {
	struct gate gate;
	struct accounts accounts;
	struct list listeners;
	struct list backgrounds;
	struct web web;
	struct control *control;
	struct tls_watch tls_watch;
	uint64_t started;	 /* seconds since the epoch */
	uint64_t drain_deadline; /* in uv_now() */
	uv_timer_t tick;
	uv_signal_t signals[3];
};

/*
 * Serves until SIGTERM or SIGINT. The caller holds the state folder's lock (control.h), and keeps
 * its reference to `config` and the store. Fails only on starting.
 */
bool server_run(struct config *config, struct store *store, struct error *error_r);

/* Loads the configuration and the certificates again, and logs how that went. */
bool server_reload(struct server *server, struct error *error_r);

#endif
