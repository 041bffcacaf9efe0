/* The life of the server: start, a check each second, reload on SIGHUP, drain on SIGTERM. */
#include "proxy/server/server.h"

#include "proxy/auth/client.h"
#include "proxy/care/preferences.h"
#include "proxy/net/limits.h"
#include "proxy/net/tls.h"
#include "proxy/server/control.h"
#include "proxy/server/listener.h"
#include "proxy/server/notify.h"
#include "proxy/sync/backgrounds.h"
#include "proxy/views/account.h"

#include <openssl/ssl.h>
#include <time.h>

#define TICK_MILLISECONDS 1000

static void tls_free(struct gate_tls *tls)
{
	SSL_CTX_free(tls->listening);
	for (size_t i = 0; i < CONFIG_PROTOCOL_COUNT; i++)
		SSL_CTX_free(tls->upstream[i]);
	*tls = (struct gate_tls){0};
}

/* Loading the system's authorities is slow, so services that trust the same ones share them. */
static SSL_CTX *upstream_context(const struct config *config, size_t protocol,
				 const struct gate_tls *tls, struct error *error_r)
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
static bool tls_load(const struct config *config, struct gate_tls *tls, struct error *error_r)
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

/* Why the client has to go now, or NULL. */
static const char *reason_to_end(const struct client *client)
{
	const struct server *server = CONTAINER_OF(client->gate, struct server, gate);
	uint64_t now = uv_now(server->gate.loop);

	if (client->dismissal != NULL)
		return client->dismissal;
	if (server->gate.state == GATE_DRAINING && now >= server->drain_deadline)
		return "The proxy is shutting down";
	if (client->account == NULL &&
	    now - client->connected >= (uint64_t)server->gate.config->login_timeout * 1000)
		return "Timed out before login";
	return NULL;
}

static void end_clients_due(struct server *server)
{
	LIST_EACH (link, &server->gate.clients) {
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
	server->gate.state = GATE_CLOSED;
	listeners_close(server);
	web_close(&server->web);
	control_close(server->control);
	server->control = NULL;
	accounts_close(&server->accounts);
	uv_unref((uv_handle_t *)&server->tick);
}

static bool adopt_config(struct server *server, struct config *config, struct error *error_r);

/* Adopting the same configuration again makes the TLS contexts anew. */
static void watch_certificate(struct server *server)
{
	struct config *config = config_ref(server->gate.config);
	X509 *served = SSL_CTX_get0_certificate(server->gate.tls.listening);
	struct error error;

	if (tls_watch_tick(&server->tls_watch, config, served, time(NULL)) &&
	    !adopt_config(server, config, &error))
		log_error("cannot renew the TLS certificate: %s", error.text);
	config_unref(config);
}

static void on_tick(uv_timer_t *timer)
{
	struct server *server = timer->data;

	if (server->gate.state == GATE_OPEN)
		watch_certificate(server);
	if (server->gate.state != GATE_CLOSED) {
		gate_poll_store(&server->gate);
		end_clients_due(server);
		web_tick(&server->web);
		accounts_tick(&server->accounts);
		accounts_log_progress(&server->accounts);
		backgrounds_tick(&server->backgrounds);
	}
	if (server->gate.state == GATE_DRAINING && server->gate.client_count == 0 &&
	    (server->web.channel_count == 0 || uv_now(server->gate.loop) >= server->drain_deadline))
		stop(server);
	if (server->gate.state == GATE_CLOSED &&
	    uv_now(server->gate.loop) >= server->drain_deadline)
		conn_abort_closed();
}

static void wake(struct gate *gate)
{
	struct server *server = CONTAINER_OF(gate, struct server, gate);

	/* Not 0: libuv would run that again before polling, if this is the tick itself. */
	uv_timer_start(&server->tick, on_tick, 1, TICK_MILLISECONDS);
}

static void on_terminate(uv_signal_t *handle, int number)
{
	struct server *server = handle->data;

	(void)number;
	wake(&server->gate);
	if (server->gate.state != GATE_OPEN) {
		server->drain_deadline = uv_now(server->gate.loop);
		return;
	}
	log_info("stopping: %zu sessions may finish their commands", server->gate.client_count);
	server->gate.state = GATE_DRAINING;
	server->drain_deadline = uv_now(server->gate.loop) + NET_DRAIN_TIMEOUT;
	listeners_close(server);
	web_drain(&server->web);
	backgrounds_stop(&server->backgrounds);
	LIST_EACH (link, &server->gate.clients) {
		struct client *client = CONTAINER_OF(link, struct client, link);

		client->ops->drain(client);
	}
}

static bool move_listeners(struct server *server, const struct config *config,
			   struct error *error_r)
{
	struct error error;

	if (listeners_apply(server, config, error_r))
		return true;
	if (!listeners_apply(server, server->gate.config, &error))
		log_error("%s", error.text);
	return false;
}

static bool adopt_config(struct server *server, struct config *config, struct error *error_r)
{
	struct gate_tls tls = {0};

	if (strcmp(config->state_dir, server->gate.config->state_dir) != 0)
		return error_set(error_r, "a new state_dir needs a restart");
	if (!tls_load(config, &tls, error_r) || !move_listeners(server, config, error_r)) {
		tls_free(&tls);
		return false;
	}
	tls_free(&server->gate.tls);
	server->gate.tls = tls;
	config_unref(server->gate.config);
	server->gate.config = config_ref(config);
	log_set_level(config->log_level);
	preferences_load_all(config, server->accounts.store);
	/* Sessions go on under the new settings, unless those would not have let them log in. */
	accounts_configure(&server->accounts, config);
	gate_check_access(&server->gate);
	backgrounds_configure(&server->backgrounds, &server->gate);
	web_configure(&server->web);
	return true;
}

bool server_reload(struct server *server, struct error *error_r)
{
	struct config *config;
	bool adopted;

	if (server->gate.state != GATE_OPEN)
		return error_set(error_r, "it is stopping");
	config = config_load(server->gate.config->path, error_r);
	adopted = config != NULL && config_check_upstreams(config, error_r) &&
		  adopt_config(server, config, error_r);
	if (adopted)
		log_info("reloaded %s", config->path);
	else
		log_error("reload failed, and the old configuration stays: %s", error_r->text);
	config_unref(config);
	return adopted;
}

static void on_reload(uv_signal_t *handle, int number)
{
	struct error logged;

	(void)number;
	server_reload(handle->data, &logged);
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

	uv_timer_init(server->gate.loop, &server->tick);
	server->tick.data = server;
	wake(&server->gate);
	for (size_t i = 0; i < COUNT_OF(signals); i++) {
		uv_signal_init(server->gate.loop, &server->signals[i]);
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
	uv_run(server->gate.loop, UV_RUN_DEFAULT);
}

static bool start(struct server *server, struct error *error_r)
{
	if (!tls_load(server->gate.config, &server->gate.tls, error_r))
		return false;
	server->control = control_open(server, error_r);
	if (server->control == NULL || !listeners_apply(server, server->gate.config, error_r))
		return false;
	if (!listeners_serve_mail(server))
		return error_set(error_r, "nowhere to listen; set listen in [imap] or [smtp] of %s",
				 server->gate.config->path);
	preferences_load_all(server->gate.config, server->accounts.store);
	writer_enrol(server->accounts.writer, server->gate.config);
	backgrounds_configure(&server->backgrounds, &server->gate);
	log_info("ready");
	notify_ready();
	return true;
}

static struct server *server_of(const struct account *account)
{
	return CONTAINER_OF(account->accounts, struct server, accounts);
}

static void on_preferences_changed(struct account *account)
{
	struct server *server = server_of(account);

	backgrounds_configure_account(&server->backgrounds, &server->gate, account);
}

static void start_sync(struct account *account)
{
	struct server *server = server_of(account);

	if (server->gate.state == GATE_OPEN)
		backgrounds_ask(&server->backgrounds, &server->gate, account);
}

static void report_sync(struct account *account, struct sync_report *report_r)
{
	backgrounds_report(&server_of(account)->backgrounds, account, report_r);
}

bool server_run(struct config *config, struct store *store, struct error *error_r)
{
	static const struct web_hooks hooks = {on_preferences_changed, start_sync, report_sync};
	uv_loop_t loop;
	struct server server = {
		.gate = {.loop = &loop, .accounts = &server.accounts, .wake = wake},
		.started = (uint64_t)time(NULL),
	};
	int status = uv_loop_init(&loop);
	bool started;

	if (status != 0)
		return error_set(error_r, "cannot start the event loop: %s", uv_strerror(status));
	server.gate.config = config_ref(config);
	list_init(&server.listeners);
	list_init(&server.backgrounds);
	web_init(&server.web, &server.gate, &hooks);
	list_init(&server.gate.clients);
	accounts_open(&server.accounts, &loop, config, store);
	open_handles(&server);
	started = start(&server, error_r);
	if (!started)
		stop(&server);
	uv_run(&loop, UV_RUN_DEFAULT);

	close_handles(&server);
	uv_loop_close(&loop);
	penalties_free(&server.gate.penalties);
	tls_free(&server.gate.tls);
	config_unref(server.gate.config);
	if (started)
		log_info("stopped");
	return started;
}
