/* Responses from the server, which is not trusted: it may send anything at any time. */
#include "proxy/imapd/inbound.h"

#include "imap/repair.h"
#include "proxy/imapd/forward.h"
#include "proxy/imapd/keywords.h"
#include "proxy/imapd/limits.h"
#include "proxy/imapd/loan.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/session_parts.h"
#include "proxy/imapd/supply.h"
#include "proxy/imapd/task.h"

void inbound_init(struct inbound *inbound_r, struct session *session, imap_upstream_opened *opened,
		  void *context)
{
	*inbound_r = (struct inbound){
		.session = session,
		.opened = opened,
		.opened_context = context,
		.filter.prefix = SLICE("paperknife-"),
	};
}

static bool learn_uid(struct inbound *inbound, uint32_t uid)
{
	if (imap_uid_map_learn(&session_selection(inbound->session)->map, inbound->seq, uid))
		return true;
	imap_upstream_distrust(session_upstream(inbound->session), "two UIDs for one message");
	return false;
}

static void take_fetch(struct inbound *inbound, const struct imap_response *response)
{
	struct session *session = inbound->session;
	struct slice value;
	uint64_t told;
	uint32_t uid;
	struct feed *feed;
	size_t max_literal;

	if (imap_item_find(response->arguments, SLICE("UID"), &value) &&
	    slice_to_u64(value, UINT32_MAX, &told) && !learn_uid(inbound, (uint32_t)told))
		return;
	uid = imap_uid_map_uid(&session_selection(session)->map, response->number);
	feed = supply_expect(session, uid, &max_literal);
	if (feed != NULL)
		forward_flag_change(session, response);
	else if (!task_take_response(session_task(session), response))
		forward_fetch(session, response);
	if (feed != NULL)
		feed_take(feed, uid, response->arguments, session_upstream(session));
}

static void on_response(void *context, const struct imap_response *response)
{
	struct inbound *inbound = context;
	struct session *session = inbound->session;

	if (slice_is(response->name, "FETCH")) {
		if (inbound->seq != 0)
			take_fetch(inbound, response);
		return;
	}
	selection_observe(session, response);
	if (session_has_ended(session) || task_take_response(session_task(session), response))
		return;
	inbound->said_bye |= slice_is(response->name, "BYE");
	forward_untagged(session, response);
}

static void on_result(void *context, const struct imap_response *result)
{
	struct inbound *inbound = context;

	task_see_result(session_task(inbound->session), result);
}

static bool on_continuation(void *context, const struct imap_response *request)
{
	struct inbound *inbound = context;

	return task_take_response(session_task(inbound->session), request);
}

static struct imap_upstream_route on_route(void *context, uint32_t seq)
{
	struct inbound *inbound = context;
	struct selection *selection = session_selection(inbound->session);
	struct imap_upstream_route route = {IMAP_UPSTREAM_GATHER, SESSION_MAX_COMMAND};
	struct task *task = session_task(inbound->session);
	enum task_route wish;
	size_t awaited;
	uint32_t uid;

	inbound->seq = selection != NULL && seq <= imap_uid_map_count(&selection->map) ? seq : 0;
	if (inbound->seq == 0)
		return route;
	uid = imap_uid_map_uid(&selection->map, seq);
	if (supply_expect(inbound->session, uid, &awaited) != NULL) {
		route.way = supply_is_swamped(inbound->session) ? IMAP_UPSTREAM_HOLD
								: IMAP_UPSTREAM_GATHER;
		route.max_literal = awaited;
		return route;
	}
	awaited = task != NULL ? loan_max_literal(task->loan) : 0;
	if (awaited > 0)
		return (struct imap_upstream_route){IMAP_UPSTREAM_GATHER, awaited};
	wish = task_route(task, uid);
	if (wish == TASK_ROUTE_WAIT)
		route.way = IMAP_UPSTREAM_HOLD;
	else if (wish == TASK_ROUTE_DEFAULT && selection_state(selection, uid) == MESSAGE_ORDINARY)
		route.way = IMAP_UPSTREAM_STREAM;
	return route;
}

static struct imap_fetch_line filter_line(struct inbound *inbound, const struct imap_piece *piece)
{
	struct imap_fetch_line line =
		imap_fetch_filter_line(&inbound->filter, inbound->seq, piece->text, piece->first);

	line.valid &= piece->last || inbound->filter.depth > 0;
	return line;
}

static void pass_line(struct inbound *inbound, struct slice bytes, struct imap_fetch_line line,
		      bool last)
{
	struct buf *out;

	if (line.uid != 0 && !learn_uid(inbound, line.uid))
		return;
	out = reply_output(inbound->session);
	if (line.flags.len > 0) {
		size_t start = (size_t)(line.flags.data - bytes.data);

		buf_add(out, slice_head(bytes, start));
		keywords_remove(line.flags, out);
		bytes = slice_skip(bytes, start + line.flags.len);
	}
	buf_add(out, bytes);
	session_set_speaker(inbound->session, last ? SPEAKER_ANYONE : SPEAKER_SERVER);
}

/* What the client has had of the response ends with a literal, so it can be closed there. */
static void break_off(struct inbound *inbound, unsigned int depth)
{
	struct session *session = inbound->session;

	for (unsigned int i = 0; i < depth; i++)
		reply_bytes(session, i + 1 < depth ? SLICE(")") : SLICE(")\r\n"));
	session_set_speaker(session, SPEAKER_ANYONE);
	imap_upstream_discard(session_upstream(session));
}

/* The filter is as it was before the line. */
static void stream_faulty_line(struct inbound *inbound, struct imap_piece piece)
{
	unsigned int depth = piece.first ? 0 : inbound->filter.depth;
	struct imap_fetch_line line;
	struct buf repaired = {0};
	size_t text_len;

	imap_repair_fetch(piece.text, depth, &repaired);
	text_len = repaired.len;
	buf_add(&repaired, slice_skip(piece.bytes, piece.text.len));
	piece.text = slice_head(buf_slice(&repaired), text_len);
	line = filter_line(inbound, &piece);
	if (line.valid)
		pass_line(inbound, buf_slice(&repaired), line, piece.last);
	else
		break_off(inbound, depth);
	buf_free(&repaired);
}

static void stream_line(struct inbound *inbound, const struct imap_piece *piece)
{
	struct imap_fetch_filter before = inbound->filter;
	struct imap_fetch_line line = filter_line(inbound, piece);

	if (line.valid && (!piece->last || inbound->filter.depth == 0)) {
		pass_line(inbound, piece->bytes, line, piece->last);
	} else {
		inbound->filter = before;
		stream_faulty_line(inbound, *piece);
	}
}

static void stream_data(struct inbound *inbound, struct slice data)
{
	struct session *session = inbound->session;
	size_t forged;

	while ((forged = imap_fetch_filter_data(&inbound->filter, data)) != SLICE_NONE) {
		log_warning("user %s: the server put a Paperknife field into a message; renamed it",
			    session_account(session)->user->name);
		reply_bytes(session, slice_head(data, forged));
		reply_bytes(session, SLICE("_"));
		data = slice_skip(data, forged + 1);
	}
	reply_bytes(session, data);
}

static void on_piece(void *context, const struct imap_piece *piece)
{
	if (piece->kind == IMAP_PIECE_LINE)
		stream_line(context, piece);
	else
		stream_data(context, piece->bytes);
}

static void on_opened(void *context, enum imap_upstream_outcome outcome, const char *cause)
{
	struct inbound *inbound = context;

	inbound->opened(inbound->opened_context, outcome, cause);
}

static void on_lost(void *context, const char *cause)
{
	struct inbound *inbound = context;
	struct session *session = inbound->session;
	struct error farewell;

	log_info("user %s: %s", session_account(session)->user->name, cause);
	error_set(&farewell, "[UNAVAILABLE] No connection to the mail server: %s", cause);
	task_give_result_now(session_task(session));
	session_end(session, inbound->said_bye ? NULL : farewell.text);
}

static const struct imap_uid_map *numbering(void *context)
{
	const struct selection *selection = session_selection(((struct inbound *)context)->session);

	return selection != NULL ? &selection->map : NULL;
}

static void on_wake(void *context)
{
	struct inbound *inbound = context;

	session_run(inbound->session);
}

/* This holds back the server's end too: a view on its way to the client arrives whole. */
static bool may_deliver(void *context)
{
	struct inbound *inbound = context;

	return session_may_write(inbound->session, SPEAKER_SERVER);
}

const struct imap_upstream_handler inbound_handler = {
	.opened = on_opened,
	.lost = on_lost,
	.response = on_response,
	.result = on_result,
	.continuation = on_continuation,
	.route = on_route,
	.piece = on_piece,
	.numbering = numbering,
	.wake = on_wake,
	.may_deliver = may_deliver,
};
