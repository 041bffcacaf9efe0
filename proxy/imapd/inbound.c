/* Responses from the server, which is not trusted: it may send anything at any time. */
#include "proxy/imapd/inbound.h"

#include "proxy/imapd/forward.h"
#include "proxy/imapd/keywords.h"
#include "proxy/imapd/limits.h"
#include "proxy/imapd/loader/loader.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/task.h"

/* A gathering buffer of up to this size is kept from one response to the next. */
#define KEEP_GATHERED (64 * KIB)

static void on_ended(void *context, const char *failure)
{
	struct session *session = context;

	session->inbound.closed = true;
	error_set(&session->inbound.cause, "%s",
		  failure != NULL ? failure : "the server closed the connection");
	session_run(session);
}

void inbound_start(struct session *session)
{
	static const struct conn_handler handler = {session_wake, session_wake, on_ended};

	inbound_free(&session->inbound);
	session->inbound.reader = (struct imap_reader){true, SESSION_MAX_RESPONSE, false, 0, 0};
	session->inbound.filter.prefix = SLICE("paperknife-");
	conn_set_handler(session->upstream.conn, &handler, session);
}

void inbound_free(struct inbound *inbound)
{
	buf_free(&inbound->gathered);
	*inbound = (struct inbound){0};
}

void inbound_abandon(struct session *session, const char *cause)
{
	session->inbound.closed = true;
	session->inbound.abandoned = true;
	error_set(&session->inbound.cause, "%s", cause);
}

static void distrust(struct session *session, const char *offence)
{
	inbound_abandon(session, offence);
	error_prefix(&session->inbound.cause, "the server broke the protocol");
}

static bool task_takes(struct session *session, const struct imap_response *response)
{
	struct task *task = session->task;

	return task_is_running(task) && task->ops->response != NULL &&
	       task->ops->response(task, response);
}

static struct loader *loader_of(const struct session *session)
{
	return task_is_running(session->task) ? session->task->loader : NULL;
}

static void deliver_fetch(struct session *session, const struct imap_response *response)
{
	struct loader *loader = loader_of(session);
	struct slice value;
	uint64_t told = 0;
	uint32_t uid;
	bool awaited;

	if (imap_item_find(response->arguments, SLICE("UID"), &value) &&
	    slice_to_u64(value, UINT32_MAX, &told) &&
	    !imap_uid_map_learn(&session->selection->map, response->number, (uint32_t)told)) {
		distrust(session, "two UIDs for one message");
		return;
	}
	uid = imap_uid_map_uid(&session->selection->map, response->number);
	awaited = loader != NULL && loader_awaits(loader, uid) > 0;
	if (awaited || (session->task != NULL && session->task->phase == TASK_LEARNING_UIDS))
		forward_flag_change(session, response);
	else if (!task_takes(session, response))
		forward_fetch(session, response);
	if (awaited)
		loader_take(loader, uid, response->arguments, &session->inbound);
}

static void note_capabilities(struct session *session, const struct imap_response *response)
{
	if (response->kind == IMAP_RESPONSE_DATA && slice_is(response->name, "CAPABILITY"))
		upstream_set_capabilities(&session->upstream, response->arguments);
	else if (slice_is(response->code, "CAPABILITY"))
		upstream_set_capabilities(&session->upstream, response->code_arguments);
}

static void deliver(struct session *session, struct slice bytes)
{
	struct imap_response response;

	if (!imap_response_parse(bytes, &response)) {
		if (slice_trim(bytes).len > 0)
			distrust(session, "something that is not IMAP");
		return;
	}
	note_capabilities(session, &response);
	if (response.kind == IMAP_RESPONSE_TAGGED) {
		if (!upstream_complete(session, &response))
			distrust(session, "an answer to a command that it was not given");
	} else if (response.kind == IMAP_RESPONSE_CONTINUATION) {
		if (!upstream_go_ahead(&session->upstream) && !task_takes(session, &response))
			distrust(session, "a continuation request for no command");
	} else if (slice_is(response.name, "FETCH")) {
		if (session->inbound.seq != 0)
			deliver_fetch(session, &response);
	} else {
		selection_observe(session, &response);
		if (!session_has_ended(session) && !task_takes(session, &response))
			forward_untagged(session, &response);
	}
}

/* Decides what becomes of the response that this line begins. False if it has to wait. */
static bool route(struct session *session, const struct imap_piece *line)
{
	struct inbound *inbound = &session->inbound;
	struct selection *selection = session->selection;
	struct task *task = session->task;
	enum task_route wish = TASK_ROUTE_DEFAULT;
	struct imap_response response;
	size_t awaited;
	uint32_t uid;

	inbound->mode = INBOUND_GATHER;
	inbound->seq = 0;
	inbound->max_literal = SESSION_MAX_RESPONSE;
	inbound->overflowed = false;
	if (selection == NULL || !imap_response_parse(line->text, &response) ||
	    response.kind != IMAP_RESPONSE_DATA || !slice_is(response.name, "FETCH") ||
	    response.number > imap_uid_map_count(&selection->map))
		return true;
	inbound->seq = response.number;
	uid = imap_uid_map_uid(&selection->map, response.number);
	awaited = loader_of(session) != NULL ? loader_awaits(task->loader, uid) : 0;
	inbound->max_literal = awaited > 0 ? awaited : SESSION_MAX_COMMAND;
	if (awaited > 0)
		return !loader_is_swamped(task->loader);
	if (task != NULL && task->phase == TASK_LEARNING_UIDS)
		return true;
	if (task_is_running(task) && task->ops->route != NULL)
		wish = task->ops->route(task, uid);
	if (wish == TASK_ROUTE_DEFAULT && selection_state(selection, uid) == MESSAGE_ORDINARY)
		inbound->mode = INBOUND_STREAM;
	return wish != TASK_ROUTE_WAIT;
}

static void stream_line(struct session *session, const struct imap_piece *piece)
{
	struct inbound *inbound = &session->inbound;
	struct imap_fetch_line line =
		imap_fetch_filter_line(&inbound->filter, inbound->seq, piece->text, piece->first);
	struct slice rest = piece->bytes;
	struct buf *out;

	if (!line.valid || (!piece->last && inbound->filter.depth == 0)) {
		distrust(session, "a malformed FETCH response");
		return;
	}
	if (line.uid != 0 &&
	    !imap_uid_map_learn(&session->selection->map, inbound->seq, line.uid)) {
		distrust(session, "two UIDs for one message");
		return;
	}
	out = conn_output(session->conn);
	if (line.flags.len > 0) {
		size_t start = (size_t)(line.flags.data - rest.data);

		buf_add(out, slice_head(rest, start));
		keywords_remove(line.flags, out);
		rest = slice_skip(rest, start + line.flags.len);
	}
	buf_add(out, rest);
	session->writer = piece->last ? WRITER_NONE : WRITER_SERVER;
}

static void stream_data(struct session *session, struct slice data)
{
	size_t forged;

	while ((forged = imap_fetch_filter_data(&session->inbound.filter, data)) != SLICE_NONE) {
		log_warning("user %s: the server put a Paperknife field into a message; renamed it",
			    session->client.account->user->name);
		conn_write(session->conn, slice_head(data, forged));
		conn_write(session->conn, SLICE("_"));
		data = slice_skip(data, forged + 1);
	}
	conn_write(session->conn, data);
}

static void gather_line(struct session *session, const struct imap_piece *line)
{
	struct inbound *inbound = &session->inbound;
	size_t most = inbound->max_literal + SESSION_MAX_RESPONSE;

	if (line->first && line->last) {
		deliver(session, line->bytes);
		return;
	}
	inbound->dropping = line->literal_size > inbound->max_literal;
	if (inbound->dropping) {
		inbound->overflowed = true;
		buf_add(&inbound->gathered, line->text);
		buf_add(&inbound->gathered, SLICE("{0}\r\n"));
	} else {
		buf_add(&inbound->gathered, line->bytes);
	}
	if ((inbound->dropping && inbound->seq == 0) ||
	    inbound->gathered.len + (inbound->dropping ? 0 : line->literal_size) > most) {
		distrust(session, "a response that is too long");
	} else if (line->last) {
		deliver(session, buf_slice(&inbound->gathered));
		buf_clear(&inbound->gathered);
	} else if (!inbound->dropping) {
		/* With room for the rest of the response, so that a large one is never moved. */
		buf_reserve(&inbound->gathered, line->literal_size + KIB);
	}
}

/* False if the piece has to wait. */
static bool take_piece(struct session *session, const struct imap_piece *piece)
{
	struct inbound *inbound = &session->inbound;
	bool is_line = piece->kind == IMAP_PIECE_LINE;
	bool begins = is_line && piece->first;

	if (session->writer == WRITER_TASK ||
	    ((begins || piece->last || inbound->mode == INBOUND_STREAM) &&
	     conn_is_congested(session->conn)) ||
	    (begins && !route(session, piece)))
		return false;
	imap_reader_advance(&inbound->reader, piece);
	/* First, since STARTTLS throws away whatever follows its response. */
	conn_consume(session->upstream.conn, piece->bytes.len);
	if (inbound->mode == INBOUND_STREAM && is_line)
		stream_line(session, piece);
	else if (inbound->mode == INBOUND_STREAM)
		stream_data(session, piece->bytes);
	else if (is_line)
		gather_line(session, piece);
	else if (!inbound->dropping)
		buf_add(&inbound->gathered, piece->bytes);
	return true;
}

static void lose_server(struct session *session)
{
	struct task *task = session->task;
	struct error cause = session->inbound.cause;

	if (task != NULL && task->ops->upstream_lost != NULL) {
		upstream_close(&session->upstream);
		inbound_free(&session->inbound);
		task->ops->upstream_lost(task, cause.text);
		return;
	}
	log_info("user %s: %s", session->client.account->user->name, cause.text);
	error_prefix(&cause, "[UNAVAILABLE] No connection to the mail server");
	/* The client is owed the result of a command that the server has carried out. */
	if (task != NULL && task->phase == TASK_FINISHED)
		task_run(session);
	session_end(session, session->inbound.said_bye ? NULL : cause.text);
}

bool inbound_run(struct session *session)
{
	struct inbound *inbound = &session->inbound;
	struct upstream *upstream = &session->upstream;
	bool moved = false;

	if (upstream->conn == NULL)
		return false;
	inbound->held = false;
	while (!inbound->abandoned && !inbound->held && !session_has_ended(session)) {
		struct imap_piece piece =
			imap_reader_peek(&inbound->reader, conn_input(upstream->conn));

		if (piece.kind == IMAP_PIECE_NONE)
			break;
		if (piece.kind == IMAP_PIECE_TOO_LONG)
			distrust(session, "a line that is too long");
		else if (take_piece(session, &piece))
			moved = true;
		else
			inbound->held = true;
	}
	if (session_has_ended(session))
		return false;
	upstream_run(session);
	conn_set_paused(upstream->conn, inbound->held);
	if (inbound->gathered.len == 0 &&
	    (inbound->gathered.capacity > KEEP_GATHERED || upstream_is_idle(upstream)))
		buf_free(&inbound->gathered);
	/* A view that is on its way to the client needs no server to arrive whole. */
	if (!inbound->closed || inbound->held || session->writer == WRITER_TASK)
		return moved;
	lose_server(session);
	return true;
}
