/* The life of the server: start, a check each second, reload on SIGHUP, drain on SIGTERM. */
#include "proxy/server.h"

#include "proxy/account.h"
#include "proxy/client.h"
#include "proxy/control.h"
#include "proxy/listener.h"
#include "proxy/net/limits.h"
#include "proxy/net/tls.h"
#include "proxy/notify.h"
#include "proxy/worker/pool.h"
#include "store/device.h"

#include <openssl/ssl.h>
#include <time.h>

#define TICK_MILLISECONDS 1000

static void tls_free(struct server_tls *tls)
{
	SSL_CTX_free(tls->listening);
	for (size_t i = 0; i < CONFIG_PROTOCOL_COUNT; i++)
		SSL_CTX_free(tls->upstream[i]);
	*tls = (struct server_tls){0};
}

/* Loading the system's authorities is slow, so services that trust the same ones share them. */
static SSL_CTX *upstream_context(const struct config *config, size_t protocol,
				 const struct server_tls *tls, struct error *error_r)
{
	const char *ca_file = config->services[protocol].ca_file;

	for (size_t i = 0; i < protocol; i++) {
		if (tls->upstream[i] != NULL &&
		    slice_equal(slice_of(ca_file), slice_of(config->services[i].ca_file)) &&
		    SSL_CTX_up_ref(tls->upstream[i]))
			return tls->upstream[i];
	}
	return tls_client_context(ca_file, error_r);
}

/* The caller frees `tls`, which starts as all zeroes, also after a failure. */
static bool tls_load(const struct config *config, struct server_tls *tls, struct error *error_r)
{
	for (size_t i = 0; i < CONFIG_PROTOCOL_COUNT; i++) {
		if (config->services[i].listen.count == 0)
			continue;
		tls->upstream[i] = upstream_context(config, i, tls, error_r);
		if (tls->upstream[i] == NULL)
			return false;
	}
	tls->listening = tls_server_context(config, error_r);
	return tls->listening != NULL;
}

static void dismiss(struct client *client, const char *reason)
{
	if (client->dismissal == NULL)
		client->dismissal = reason;
	server_wake(client->server);
}

/* Dismisses a logged-in client that could not log in now. False if the store cannot tell. */
static bool check_access(struct client *client, struct error *error_r)
{
	enum store_result found = STORE_FOUND;

	if (client->account->retired)
		dismiss(client, "This account has been removed or moved");
	else if (client->device != 0)
		found = store_device_find(client->account->store_user, client->device, error_r);
	else if (!client_may_use_upstream_password(client))
		dismiss(client, "A device password is now required");
	if (found == STORE_MISSING)
		dismiss(client, "This device's password has been revoked");
	return found != STORE_FAILED;
}

void server_poll_store(struct server *server)
{
	struct error error;
	bool checked = true;

	if (!store_changed(server->store) && !server->store_check_due)
		return;
	LIST_EACH (link, &server->accounts)
		account_check_keys(CONTAINER_OF(link, struct account, link));
	LIST_EACH (link, &server->clients) {
		struct client *client = CONTAINER_OF(link, struct client, link);

		if (client->account == NULL)
			continue;
		checked &= check_access(client, &error);
		if (client->ops->store_changed != NULL)
			client->ops->store_changed(client);
	}
	if (!checked && !server->store_check_due)
		log_error("cannot look for revoked devices: %s", error.text);
	server->store_check_due = !checked;
}

/* Why the client has to go now, or NULL. */
static const char *reason_to_end(const struct client *client)
{
	const struct server *server = client->server;
	uint64_t now = uv_now(server->loop);

	if (client->dismissal != NULL)
		return client->dismissal;
	if (server->state == SERVER_DRAINING && now >= server->drain_deadline)
		return "The proxy is shutting down";
	if (client->account == NULL &&
	    now - client->connected >= (uint64_t)server->config->login_timeout * 1000)
		return "Timed out before login";
	return NULL;
}

static void end_clients_due(struct server *server)
{
	LIST_EACH (link, &server->clients) {
		struct client *client = CONTAINER_OF(link, struct client, link);
		const char *reason = reason_to_end(client);

		if (reason == NULL)
			continue;
		log_info("session ended: address=%s protocol=%s: %s", client->origin.address,
			 config_protocol_name(client->origin.protocol), reason);
		client->ops->end(client, reason);
	}
}

/* What is left then keeps the loop running only until it has closed. */
static void stop(struct server *server)
{
	server->state = SERVER_STOPPED;
	listeners_close(server);
	control_close(server->control);
	server->control = NULL;
	if (server->pool != NULL)
		pool_free(server->pool);
	server->pool = NULL;
	uv_unref((uv_handle_t *)&server->tick);
}

/* In one of libuv's threads, so that no session waits for the disk. */
static void flush_work(uv_work_t *work)
{
	struct server *server = CONTAINER_OF(work, struct server, flush);
	struct error error;
	bool flushed = store_flush(server->store, &error);

	/* A lasting failure is logged once. */
	if (!flushed && !server->flush_failed)
		log_error("%s", error.text);
	server->flush_failed = !flushed;
}

static void flush_done(uv_work_t *work, int status)
{
	(void)status;
	CONTAINER_OF(work, struct server, flush)->flushing = false;
}

static void flush_store(struct server *server)
{
	if (!server->flushing && (store_needs_flush(server->store) || server->flush_failed))
		server->flushing =
			uv_queue_work(server->loop, &server->flush, flush_work, flush_done) == 0;
}

static void on_tick(uv_timer_t *timer)
{
	struct server *server = timer->data;

	if (server->state != SERVER_STOPPED) {
		server_poll_store(server);
		end_clients_due(server);
		flush_store(server);
		LIST_EACH (link, &server->accounts)
			expunged_expire(&CONTAINER_OF(link, struct account, link)->expunged);
	}
	if (server->state == SERVER_DRAINING && server->client_count == 0)
		stop(server);
	if (server->state == SERVER_STOPPED && uv_now(server->loop) >= server->drain_deadline)
		conn_abort_closed();
}

void server_wake(struct server *server)
{
	/* Not 0: libuv would run that again before polling, if this is the tick itself. */
	uv_timer_start(&server->tick, on_tick, 1, TICK_MILLISECONDS);
}

static void on_terminate(uv_signal_t *handle, int number)
{
	struct server *server = handle->data;

	(void)number;
	server_wake(server);
	if (server->state != SERVER_RUNNING) {
		server->drain_deadline = uv_now(server->loop);
		return;
	}
	log_info("stopping: %zu sessions may finish their commands", server->client_count);
	server->state = SERVER_DRAINING;
	server->drain_deadline = uv_now(server->loop) + NET_DRAIN_TIMEOUT;
	listeners_close(server);
	LIST_EACH (link, &server->clients) {
		struct client *client = CONTAINER_OF(link, struct client, link);

		client->ops->drain(client);
	}
}

/* Sessions go on under the new settings, unless those would not have let them log in. */
static void reconfigure_sessions(struct server *server)
{
	pool_retire_all(server->pool);
	LIST_EACH (link, &server->accounts)
		account_reconfigure(CONTAINER_OF(link, struct account, link));
	LIST_EACH (link, &server->clients) {
		struct client *client = CONTAINER_OF(link, struct client, link);
		struct error error;

		if (client->account != NULL && !check_access(client, &error))
			server->store_check_due = true;
	}
}

static bool move_listeners(struct server *server, const struct config *config,
			   struct error *error_r)
{
	struct error error;

	if (listeners_apply(server, config, error_r))
		return true;
	if (!listeners_apply(server, server->config, &error))
		log_error("%s", error.text);
	return false;
}

static bool adopt_config(struct server *server, struct config *config, struct error *error_r)
{
	struct server_tls tls = {0};

	if (strcmp(config->state_dir, server->config->state_dir) != 0)
		return error_set(error_r, "a new state_dir needs a restart");
	if (!tls_load(config, &tls, error_r) || !move_listeners(server, config, error_r)) {
		tls_free(&tls);
		return false;
	}
	tls_free(&server->tls);
	server->tls = tls;
	config_unref(server->config);
	server->config = config_ref(config);
	log_set_level(config->log_level);
	reconfigure_sessions(server);
	return true;
}

static void on_reload(uv_signal_t *handle, int number)
{
	struct server *server = handle->data;
	struct config *config;
	struct error error;

	(void)number;
	if (server->state != SERVER_RUNNING)
		return;
	config = config_load(server->config->path, &error);
	if (config != NULL && adopt_config(server, config, &error))
		log_info("reloaded %s", config->path);
	else
		log_error("reload failed, and the old configuration stays: %s", error.text);
	config_unref(config);
}

static void open_handles(struct server *server)
{
	static const struct {
		int number;
		uv_signal_cb callback;
	} signals[COUNT_OF(server->signals)] = {
		{SIGHUP, on_reload},
		{SIGINT, on_terminate},
		{SIGTERM, on_terminate},
	};

	uv_timer_init(server->loop, &server->tick);
	server->tick.data = server;
	server_wake(server);
	for (size_t i = 0; i < COUNT_OF(signals); i++) {
		uv_signal_init(server->loop, &server->signals[i]);
		server->signals[i].data = server;
		uv_signal_start(&server->signals[i], signals[i].callback, signals[i].number);
		uv_unref((uv_handle_t *)&server->signals[i]);
	}
}

/* libuv restores a signal's default action, by which a late one would kill us amid the cleanup. */
static void close_signal(uv_signal_t *handle)
{
	int number = handle->signum;
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, number);
	pthread_sigmask(SIG_BLOCK, &set, NULL);
	uv_close((uv_handle_t *)handle, NULL);
	signal(number, SIG_IGN);
}

static void close_handles(struct server *server)
{
	uv_close((uv_handle_t *)&server->tick, NULL);
	for (size_t i = 0; i < COUNT_OF(server->signals); i++)
		close_signal(&server->signals[i]);
	uv_run(server->loop, UV_RUN_DEFAULT);
}

static bool start(struct server *server, struct error *error_r)
{
	if (!tls_load(server->config, &server->tls, error_r))
		return false;
	server->control = control_open(server, error_r);
	if (server->control == NULL || !listeners_apply(server, server->config, error_r))
		return false;
	if (list_is_empty(&server->listeners))
		return error_set(error_r, "nowhere to listen; set listen in [imap] or [smtp] of %s",
				 server->config->path);
	server->pool = pool_new(server);
	log_info("ready");
	notify_ready();
	return true;
}

bool server_run(struct config *config, struct store *store, struct error *error_r)
{
	uv_loop_t loop;
	struct server server = {.loop = &loop, .store = store, .started = (uint64_t)time(NULL)};
	int status = uv_loop_init(&loop);
	bool started;

	if (status != 0)
		return error_set(error_r, "cannot start the event loop: %s", uv_strerror(status));
	server.config = config_ref(config);
	list_init(&server.listeners);
	list_init(&server.clients);
	list_init(&server.accounts);
	open_handles(&server);
	started = start(&server, error_r);
	if (!started)
		stop(&server);
	uv_run(&loop, UV_RUN_DEFAULT);

	close_handles(&server);
	if (store_needs_flush(store))
		flush_work(&server.flush);
	uv_loop_close(&loop);
	penalties_free(&server.penalties);
	tls_free(&server.tls);
	config_unref(server.config);
	if (started)
		log_info("stopped");
	return started;
}
