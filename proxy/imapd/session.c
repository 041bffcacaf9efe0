/* A session's life: from the greeting, through its turns, to its end. */
#include "proxy/imapd/session_parts.h"

#include "proxy/auth/client.h"
#include "proxy/auth/gate.h"
#include "proxy/imapd/accept.h"
#include "proxy/imapd/dispatch.h"
#include "proxy/imapd/inbound.h"
#include "proxy/imapd/intake.h"
#include "proxy/imapd/keepalive.h"
#include "proxy/imapd/limits.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/task.h"

struct session {
	struct client client;
	unsigned number;   /* in the log */
	struct conn *conn; /* to the client */
	struct imap_upstream *upstream;
	enum session_state state;
	enum speaker speaker;
	struct intake intake;
	struct dispatch dispatch;
	struct inbound inbound;
	struct keepalive *keepalive;
	struct task *task;
	struct selection *selection;
	unsigned enabled;     /* the IMAP_CAP_* bits that ENABLE has turned on */
	bool client_finished; /* it will send no more */
	bool store_changed;   /* another process wrote: the UIDVALIDITY may be another */
	bool timed;	      /* the client is on its stall timeout */
	uv_idle_t deferred;
};

void session_trace(const struct session *session, const char *what, const char *from,
		   const char *to)
{
	log_debug("imap %s #%u: %s: %s -> %s", session->client.origin.address, session->number,
		  what, from, to);
}

static const char *state_name(enum session_state state)
{
	static const char *const names[] = {
		[SESSION_NOT_AUTHENTICATED] = "not authenticated",
		[SESSION_AUTHENTICATED] = "authenticated",
		[SESSION_SELECTED] = "selected",
		[SESSION_ENDED] = "ended",
	};

	return names[state];
}

enum session_state session_state(const struct session *session)
{
	return session->state;
}

void session_set_state(struct session *session, enum session_state state)
{
	if (session_has_ended(session))
		return;
	session_trace(session, "session", state_name(session->state), state_name(state));
	session->state = state;
}

static bool is_between_responses(const struct session *session)
{
	return session->speaker == SPEAKER_ANYONE;
}

bool session_may_write(struct session *session, enum speaker speaker)
{
	return (is_between_responses(session) || session->speaker == speaker) &&
	       !session_has_ended(session) && !conn_is_congested(session->conn);
}

void session_set_speaker(struct session *session, enum speaker speaker)
{
	session->speaker = speaker;
}

void session_end(struct session *session, const char *text)
{
	if (session_has_ended(session))
		return;
	if (text != NULL)
		log_debug("imap %s #%u: %s", session->client.origin.address, session->number, text);
	if (text != NULL && is_between_responses(session))
		reply_line(session, "* BYE %s", text);
	session_set_state(session, SESSION_ENDED);
}

uv_loop_t *session_loop(const struct session *session)
{
	return session->deferred.loop;
}

struct account *session_account(const struct session *session)
{
	return session->client.account;
}

struct client *session_client(struct session *session)
{
	return &session->client;
}

struct conn *session_conn(const struct session *session)
{
	return session->conn;
}

struct imap_upstream *session_upstream(const struct session *session)
{
	return session->upstream;
}

struct task *session_task(const struct session *session)
{
	return session->task;
}

void session_set_task(struct session *session, struct task *task)
{
	session->task = task;
}

struct selection *session_selection(const struct session *session)
{
	return session->selection;
}

void session_begin_selection(struct session *session, struct slice name)
{
	session_end_selection(session);
	session->selection = selection_new(session, name);
}

void session_end_selection(struct session *session)
{
	if (session->state == SESSION_SELECTED)
		session_set_state(session, SESSION_AUTHENTICATED);
	selection_free(session->selection);
	session->selection = NULL;
}

bool session_server_is_idle(const struct session *session)
{
	return session->upstream == NULL || imap_upstream_is_idle(session->upstream);
}

unsigned session_server_capabilities(const struct session *session)
{
	return session->upstream != NULL ? imap_upstream_offers(session->upstream) : 0;
}

bool session_server_offers(const struct session *session, unsigned capabilities)
{
	return (session_server_capabilities(session) & capabilities) != 0;
}

bool session_server_offers_all(const struct session *session, unsigned capabilities)
{
	return (session_server_capabilities(session) & capabilities) == capabilities;
}

bool session_has_enabled(const struct session *session, unsigned capabilities)
{
	return (session->enabled & capabilities) != 0;
}

const struct imap_limits *session_server_limits(const struct session *session)
{
	return imap_upstream_limits(session->upstream);
}

bool session_exceeds_limit(const struct session *session)
{
	return imap_uid_map_count(&session->selection->map) >
	       session_server_limits(session)->messages;
}

void session_enable(struct session *session, unsigned capabilities)
{
	session->enabled |= capabilities;
}

bool session_speaks_rev2(const struct session *session)
{
	return session_has_enabled(session, IMAP_CAP_REV2) ||
	       (session_server_offers(session, IMAP_CAP_REV2) &&
		!session_server_offers(session, IMAP_CAP_REV1));
}

bool session_speaks_utf8(const struct session *session)
{
	return session_has_enabled(session, IMAP_CAP_UTF8) || session_speaks_rev2(session);
}

bool session_is_tls(const struct session *session)
{
	return conn_is_tls(session->conn);
}

bool session_may_log_in(const struct session *session)
{
	return client_may_log_in(&session->client, session->conn);
}

void session_start_tls(struct session *session)
{
	conn_accept_tls(session->conn, session->client.gate->tls.listening);
	intake_restart(&session->intake);
}

void session_connect(struct session *session, const struct config_url *url,
		     const struct credentials *credentials, struct imap_pause *pause,
		     imap_upstream_opened *opened, void *context)
{
	const struct config *config = session->client.gate->config;
	const struct imap_upstream_settings settings = {
		.credentials = credentials,
		.timeout = config->upstream_timeout,
		.has_ca_file = config->services[CONFIG_IMAP].ca_file != NULL,
		.pause = pause,
	};

	inbound_init(&session->inbound, session, opened, context);
	session->upstream = imap_upstream_open(client_dial(&session->client, url), &settings,
					       &inbound_handler, &session->inbound);
}

void session_disconnect(struct session *session)
{
	imap_upstream_close(session->upstream);
	session->upstream = NULL;
}

/* The server's farewell is not waited for: it has answered everything else. */
void session_log_out(struct session *session)
{
	imap_upstream_log_out(session->upstream);
	session->upstream = NULL;
	session_end(session, NULL);
}

struct command *session_next_command(const struct session *session, const struct command *command)
{
	return intake_next(&session->intake, command);
}

struct command *session_take_command(struct session *session)
{
	if (session->task != NULL || session_has_ended(session) ||
	    session->client.gate->state != GATE_OPEN)
		return NULL;
	return intake_take(&session->intake);
}

bool session_is_wanted(const struct session *session)
{
	return session_next_command(session, NULL) != NULL || conn_input(session->conn).len > 0 ||
	       session->client_finished || session->client.gate->state != GATE_OPEN;
}

void session_poll_store(struct session *session)
{
	gate_poll_store(session->client.gate);
}

/* RFC 9051 2.3.1.1: UIDs cannot change under a session, so after `refresh` it has to end. */
static void check_uidvalidity(struct session *session)
{
	session->store_changed = false;
	if (session->selection != NULL && selection_is_outdated(session->selection))
		session_end(session, "The mailbox has a new UIDVALIDITY; connect again");
}

void session_check_access(struct session *session)
{
	if (session->client.dismissal != NULL)
		session_end(session, session->client.dismissal);
	else if (session->store_changed)
		check_uidvalidity(session);
}

static void on_closed(uv_handle_t *handle)
{
	free(CONTAINER_OF((uv_idle_t *)handle, struct session, deferred));
}

static void destroy(struct session *session)
{
	task_free(session->task);
	session_end_selection(session);
	session_disconnect(session);
	keepalive_free(session->keepalive);
	intake_free(&session->intake);
	conn_close(session->conn);
	client_detach(&session->client);
	uv_close((uv_handle_t *)&session->deferred, on_closed);
}

/* Whether no command is under way, but one that waits for the client. */
static bool is_at_rest(const struct session *session)
{
	if (!is_between_responses(session))
		return false;
	return session->task != NULL ? task_awaits_line(session->task)
				     : session_server_is_idle(session);
}

static void end_if_due(struct session *session)
{
	if (!is_at_rest(session))
		return;
	if (session->client.gate->state != GATE_OPEN)
		session_end(session, "[UNAVAILABLE] paperknife is shutting down");
	else if (session->client_finished &&
		 (session_next_command(session, NULL) == NULL || session->task != NULL))
		session_end(session, NULL);
}

static bool run_upstream(struct session *session)
{
	return session->upstream != NULL && imap_upstream_run(session->upstream);
}

/* A task that has written its last byte has let the server's responses through again. */
static bool run_task(struct session *session)
{
	enum speaker speaker = session->speaker;

	return session->task != NULL && (task_run(session->task) || session->speaker != speaker);
}

static bool run_intake(struct session *session)
{
	return intake_run(&session->intake);
}

static bool run_dispatch(struct session *session)
{
	return dispatch_run(&session->dispatch);
}

static bool turn(struct session *session)
{
	static bool (*const steps[])(struct session *) = {
		run_upstream, run_task, run_intake, run_dispatch, arrivals_start,
	};
	bool moved = false;

	for (size_t i = 0; i < COUNT_OF(steps); i++) {
		if (session->store_changed && is_between_responses(session))
			check_uidvalidity(session);
		if (session_has_ended(session))
			return false;
		moved |= steps[i](session);
	}
	return moved;
}

/* The client is timed while it is not reading. A reload may have changed the server's time. */
static void set_timeouts(struct session *session)
{
	bool congested = conn_is_congested(session->conn);

	if (session->upstream != NULL)
		imap_upstream_set_timeout(session->upstream,
					  session->client.gate->config->upstream_timeout);
	if (session->timed != congested)
		conn_set_timeout(session->conn, congested ? SESSION_STALL_TIMEOUT : 0);
	session->timed = congested;
}

void session_run(struct session *session)
{
	while (turn(session))
		continue;
	if (!session_has_ended(session))
		end_if_due(session);
	if (session_has_ended(session)) {
		destroy(session);
		return;
	}
	/* Not during a task: MOVE may report where messages went only after expunging them. */
	if (session->selection != NULL && is_at_rest(session))
		selection_sweep(session->selection);
	set_timeouts(session);
	keepalive_set_waiting(session->keepalive, !is_at_rest(session));
}

static void on_deferred(uv_idle_t *handle)
{
	uv_idle_stop(handle);
	session_run(CONTAINER_OF(handle, struct session, deferred));
}

void session_defer(struct session *session)
{
	uv_idle_start(&session->deferred, on_deferred);
}

static void on_client_ready(void *context)
{
	session_run(context);
}

static void on_client_ended(void *context, const char *failure)
{
	struct session *session = context;

	if (failure != NULL) {
		log_debug("imap %s #%u: %s", session->client.origin.address, session->number,
			  failure);
		session_end(session, NULL);
	}
	session->client_finished = true;
	session_run(session);
}

static struct session *session_of(struct client *client)
{
	return CONTAINER_OF(client, struct session, client);
}

static void on_drain(struct client *client)
{
	session_defer(session_of(client));
}

static void on_end(struct client *client, const char *reason)
{
	session_end(session_of(client), reason);
	session_run(session_of(client));
}

static void on_store_changed(struct client *client)
{
	session_of(client)->store_changed = true;
	session_defer(session_of(client));
}

void imap_session_accept(struct gate *gate, const struct client_origin *origin, struct conn *conn)
{
	static const struct client_ops ops = {on_drain, on_end, on_store_changed};
	static const struct conn_handler handler = {on_client_ready, on_client_ready,
						    on_client_ended};
	static unsigned last_number;
	struct session *session = xmalloc(sizeof(*session));
	struct buf capabilities = {0};

	*session = (struct session){
		.number = ++last_number,
		.conn = conn,
		.state = SESSION_NOT_AUTHENTICATED,
		.dispatch.session = session,
	};
	intake_init(&session->intake, session);
	uv_idle_init(gate->loop, &session->deferred);
	session->keepalive = keepalive_new(session);
	client_attach(&session->client, &ops, gate, origin);
	conn_set_handler(conn, &handler, session);
	reply_capabilities(session, &capabilities);
	reply_line(session, "* OK [%s] paperknife ready", buf_cstr(&capabilities));
	buf_free(&capabilities);
}
