/* The life of a connection to an IMAP server: its state, its runs and its end. */
#include "proxy/upstream/imap_private.h"

#include "proxy/upstream/refusal.h"
#include "util/log.h"

void imap_upstream_set_state(struct imap_upstream *upstream, enum imap_upstream_state state)
{
	static const char *const names[] = {
		[IMAP_STATE_GREETING] = "greeting",	[IMAP_STATE_NEGOTIATING] = "negotiating",
		[IMAP_STATE_LOGGING_IN] = "logging in", [IMAP_STATE_CONFIRMING] = "confirming",
		[IMAP_STATE_READY] = "ready",		[IMAP_STATE_FAILING] = "failing",
		[IMAP_STATE_FAILED] = "failed",		[IMAP_STATE_CLOSED] = "closed",
	};

	log_debug("imap upstream: %s -> %s", names[upstream->state], names[state]);
	upstream->state = state;
}

void imap_upstream_set_capabilities(struct imap_upstream *upstream, struct slice list)
{
	buf_set(&upstream->capabilities, list);
	upstream->offers = imap_capability_parse(list);
	imap_capability_limit(list, &upstream->limits);
}

struct slice imap_upstream_capabilities(const struct imap_upstream *upstream)
{
	return buf_slice(&upstream->capabilities);
}

unsigned int imap_upstream_offers(const struct imap_upstream *upstream)
{
	return upstream->offers;
}

const struct imap_limits *imap_upstream_limits(const struct imap_upstream *upstream)
{
	return &upstream->limits;
}

size_t imap_upstream_pending(const struct imap_upstream *upstream)
{
	return upstream->output.count;
}

bool imap_upstream_is_idle(const struct imap_upstream *upstream)
{
	return upstream->output.count == 0 && !upstream->input.reader.inside;
}

bool imap_upstream_is_congested(struct imap_upstream *upstream)
{
	return upstream->output.sending != NULL || conn_is_congested(upstream->conn);
}

bool imap_upstream_is_held(const struct imap_upstream *upstream)
{
	return upstream->input.held;
}

void imap_upstream_fail(struct imap_upstream *upstream, const char *format, ...)
{
	struct buf cause = {0};
	va_list args;

	if (upstream->state >= IMAP_STATE_FAILING)
		return;
	va_start(args, format);
	buf_vprintf(&cause, format, args);
	va_end(args);
	error_set(&upstream->cause, "%s", buf_cstr(&cause));
	buf_free(&cause);
	imap_upstream_set_state(upstream, IMAP_STATE_FAILING);
}

void imap_upstream_fail_quoting(struct imap_upstream *upstream, struct slice said)
{
	struct error cause;

	refusal_quote(said, upstream->settings.credentials, &cause);
	imap_upstream_fail(upstream, "%s", cause.text);
}

void imap_upstream_distrust(struct imap_upstream *upstream, const char *offence)
{
	imap_upstream_fail(upstream, "the server broke the protocol: %s", offence);
}

bool imap_upstream_may_deliver(struct imap_upstream *upstream)
{
	if (upstream->handler->may_deliver != NULL &&
	    !upstream->handler->may_deliver(upstream->context))
		upstream->input.held = true;
	return !upstream->input.held;
}

void imap_upstream_set_timeout(struct imap_upstream *upstream, unsigned int seconds)
{
	upstream->settings.timeout = seconds;
}

void imap_upstream_update_timeout(struct imap_upstream *upstream)
{
	bool owes = upstream->state < IMAP_STATE_READY || upstream->input.reader.inside ||
		    (upstream->output.count > 0 && !upstream->output.owes_line);

	if (upstream->timed != owes)
		conn_set_timeout(upstream->conn, owes ? upstream->settings.timeout : 0);
	upstream->timed = owes;
}

/* Tells the owner of an end, once all that the server said before it has been delivered. */
static bool report_end(struct imap_upstream *upstream)
{
	if (upstream->state < IMAP_STATE_FAILING && upstream->input.ended && !upstream->input.held)
		imap_upstream_set_state(upstream, IMAP_STATE_FAILING);
	if (upstream->state != IMAP_STATE_FAILING || !imap_upstream_may_deliver(upstream))
		return false;
	imap_upstream_set_state(upstream, IMAP_STATE_FAILED);
	if (upstream->login.reported)
		upstream->handler->lost(upstream->context, upstream->cause.text);
	else
		upstream->handler->opened(upstream->context, upstream->login.failure,
					  upstream->cause.text);
	return true;
}

static void release(struct imap_upstream *upstream)
{
	imap_upstream_drop_commands(upstream);
	conn_close(upstream->conn);
	buf_free(&upstream->capabilities);
	buf_free(&upstream->input.gathered);
	free(upstream->user);
	free(upstream);
}

bool imap_upstream_run(struct imap_upstream *upstream)
{
	bool moved;

	upstream->running = true;
	upstream->input.held = false;
	moved = imap_upstream_read(upstream);
	moved |= imap_upstream_write(upstream);
	moved |= report_end(upstream);
	upstream->running = false;
	if (upstream->state == IMAP_STATE_CLOSED) {
		release(upstream);
		return true;
	}
	conn_set_paused(upstream->conn,
			upstream->input.held || upstream->state >= IMAP_STATE_FAILING);
	imap_upstream_update_timeout(upstream);
	return moved;
}

static void on_ready(void *context)
{
	struct imap_upstream *upstream = context;

	if (upstream->handler->wake != NULL)
		upstream->handler->wake(upstream->context);
	else
		imap_upstream_run(upstream);
}

static void on_ended(void *context, const char *failure)
{
	struct imap_upstream *upstream = context;

	upstream->input.ended = true;
	if (upstream->cause.text[0] == '\0')
		error_set(&upstream->cause, "%s",
			  failure != NULL ? failure : "the server closed the connection");
	on_ready(upstream);
}

struct imap_upstream *imap_upstream_open(struct conn *conn,
					 const struct imap_upstream_settings *settings,
					 const struct imap_upstream_handler *handler, void *context)
{
	static const struct conn_handler conn_handler = {on_ready, on_ready, on_ended};
	struct imap_upstream *upstream = xmalloc(sizeof(*upstream));

	*upstream = (struct imap_upstream){
		.state = IMAP_STATE_GREETING,
		.conn = conn,
		.settings = *settings,
		.handler = handler,
		.context = context,
		.limits = IMAP_USUAL_LIMITS,
		.user = slice_dup(settings->credentials != NULL
					  ? buf_slice(&settings->credentials->name)
					  : SLICE("-")),
		.login.failure = IMAP_UPSTREAM_UNAVAILABLE,
		.output.cursor.max_line = SIZE_MAX,
		.input.reader = {.responses = true, .max_line = IMAP_UPSTREAM_MAX_RESPONSE},
	};
	list_init(&upstream->output.commands);
	conn_set_handler(conn, &conn_handler, upstream);
	imap_upstream_update_timeout(upstream);
	return upstream;
}

void imap_upstream_close(struct imap_upstream *upstream)
{
	if (upstream == NULL)
		return;
	imap_upstream_set_state(upstream, IMAP_STATE_CLOSED);
	if (!upstream->running)
		release(upstream);
}

void imap_upstream_log_out(struct imap_upstream *upstream)
{
	if (upstream != NULL && upstream->state == IMAP_STATE_READY)
		imap_upstream_sendf(upstream, NULL, NULL, "LOGOUT");
	imap_upstream_close(upstream);
}
