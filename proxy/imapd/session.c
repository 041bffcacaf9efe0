/* A session's life: from the greeting, through its turns, to its end. */
#include "proxy/imapd/session.h"

#include "proxy/auth/gate.h"
#include "proxy/imapd/accept.h"
#include "proxy/imapd/dispatch.h"
#include "proxy/imapd/limits.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/task.h"

bool session_speaks_rev2(const struct session *session)
{
	unsigned offers = session->upstream.offers;

	return (session->enabled & IMAP_CAP_REV2) != 0 ||
	       (offers & (IMAP_CAP_REV1 | IMAP_CAP_REV2)) == IMAP_CAP_REV2;
}

bool session_speaks_utf8(const struct session *session)
{
	return (session->enabled & IMAP_CAP_UTF8) != 0 || session_speaks_rev2(session);
}

void session_end(struct session *session, const char *text)
{
	if (session_has_ended(session))
		return;
	if (text != NULL && session->writer == WRITER_NONE)
		reply_line(session, "* BYE %s", text);
	log_debug("imap %s: ended: %s", session->client.origin.address,
		  text != NULL ? text : "closed");
	session->state = SESSION_ENDED;
}

static void on_closed(uv_handle_t *handle)
{
	free(CONTAINER_OF((uv_idle_t *)handle, struct session, deferred));
}

static void destroy(struct session *session)
{
	task_free(session->task);
	selection_end(session);
	upstream_close(&session->upstream);
	inbound_free(&session->inbound);
	intake_free(&session->intake);
	conn_close(session->conn);
	client_detach(&session->client);
	uv_close((uv_handle_t *)&session->deferred, on_closed);
}

/* Whether no command is under way, but one that waits for the client. */
static bool is_at_rest(const struct session *session)
{
	if (session->writer != WRITER_NONE)
		return false;
	if (session->task != NULL)
		return session->task->phase == TASK_AWAITING_LINE;
	return upstream_is_idle(&session->upstream);
}

static void end_if_due(struct session *session)
{
	if (!is_at_rest(session))
		return;
	if (session->client.gate->state != GATE_OPEN)
		session_end(session, "[UNAVAILABLE] paperknife is shutting down");
	else if (session->intake.closed && (session->intake.queued == 0 || session->task != NULL))
		session_end(session, NULL);
}

/* RFC 9051 2.3.1.1: UIDs cannot change under a session, so after `refresh` it has to end. */
void session_check_uidvalidity(struct session *session)
{
	struct selection *selection = session->selection;
	struct error error;

	session->store_changed = false;
	if (selection != NULL && selection->folder != NULL &&
	    store_mailbox_current(selection->folder->mailbox, &error) == STORE_MISSING)
		session_end(session, "The mailbox has a new UIDVALIDITY; connect again");
}

static bool turn(struct session *session)
{
	static bool (*const steps[])(struct session *) = {
		inbound_run,
		task_run,
		intake_run,
		dispatch_run,
	};
	bool moved = false;

	for (size_t i = 0; i < COUNT_OF(steps); i++) {
		if (session->store_changed && session->writer == WRITER_NONE)
			session_check_uidvalidity(session);
		if (session_has_ended(session))
			return false;
		moved |= steps[i](session);
	}
	return moved;
}

/* The server is timed while it owes an answer, and the client while it is not reading. */
static void set_timeouts(struct session *session)
{
	struct upstream *upstream = &session->upstream;
	bool owes = session->state == SESSION_NOT_AUTHENTICATED || session->inbound.reader.inside ||
		    (!upstream_is_idle(upstream) && !is_at_rest(session));
	bool congested = conn_is_congested(session->conn);

	if (upstream->conn != NULL && upstream->timed != owes) {
		conn_set_timeout(upstream->conn,
				 owes ? session->client.gate->config->upstream_timeout : 0);
		upstream->timed = owes;
	}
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
	/* Not during a task: MOVE may report where messages went only after it has expunged them.
	 */
	if (session->selection != NULL && is_at_rest(session))
		selection_sweep(session->selection);
	set_timeouts(session);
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

void session_wake(void *session)
{
	session_run(session);
}

static void on_client_ended(void *context, const char *failure)
{
	struct session *session = context;

	if (failure != NULL) {
		log_debug("imap %s: %s", session->client.origin.address, failure);
		session_end(session, NULL);
	}
	session->intake.closed = true;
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
	static const struct conn_handler handler = {session_wake, session_wake, on_client_ended};
	struct session *session = xcalloc(1, sizeof(*session));
	struct buf capabilities = {0};

	session->conn = conn;
	session->state = SESSION_NOT_AUTHENTICATED;
	intake_init(&session->intake);
	upstream_init(&session->upstream);
	uv_idle_init(gate->loop, &session->deferred);
	client_attach(&session->client, &ops, gate, origin);
	conn_set_handler(conn, &handler, session);
	reply_capabilities(session, &capabilities);
	reply_line(session, "* OK [%s] paperknife ready", buf_cstr(&capabilities));
	buf_free(&capabilities);
}
