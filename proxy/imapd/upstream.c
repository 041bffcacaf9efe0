/* Sending commands to the server, and matching its tagged responses to them. */
#include "proxy/imapd/upstream.h"

#include "proxy/imapd/reply.h"
#include "proxy/imapd/task.h"

#define TAG_LETTER 'p'
/* RFC 7888 5 */
#define LITERAL_MINUS_MAX 4096
/* A large literal is fed in such steps, so that the connection never holds a second copy. */
#define WRITE_STEP (64 * KIB)

struct request {
	struct list link;
	uint32_t tag;
	struct buf text; /* with its line end; freed once it is written */
	size_t written;
	struct buf client_tag;	 /* only of a relayed command */
	struct buf early_result; /* a refusal that came while a literal was still being sent */
	upstream_callback *done;
	void *context;
};

void upstream_init(struct upstream *upstream)
{
	*upstream = (struct upstream){.cursor.max_line = SIZE_MAX};
	list_init(&upstream->requests);
}

static void request_free(struct request *request)
{
	list_remove(&request->link);
	buf_free(&request->text);
	buf_free(&request->client_tag);
	buf_free(&request->early_result);
	free(request);
}

void upstream_close(struct upstream *upstream)
{
	LIST_EACH (link, &upstream->requests)
		request_free(CONTAINER_OF(link, struct request, link));
	conn_close(upstream->conn);
	buf_free(&upstream->capabilities);
	upstream_init(upstream);
}

void upstream_set_capabilities(struct upstream *upstream, struct slice list)
{
	buf_set(&upstream->capabilities, list);
	upstream->offers = imap_capability_parse(list);
}

/* Moves on to the next request. */
static void finish_sending(struct upstream *upstream)
{
	struct list *next = upstream->sending->link.next;

	buf_free(&upstream->sending->text);
	upstream->sending =
		next != &upstream->requests ? CONTAINER_OF(next, struct request, link) : NULL;
	upstream->awaits_go_ahead = false;
	imap_reader_reset(&upstream->cursor);
}

static void write_line(struct upstream *upstream, const struct imap_piece *line)
{
	struct buf *out = conn_output(upstream->conn);

	if (line->first) {
		buf_add_char(out, TAG_LETTER);
		buf_add_u64(out, upstream->sending->tag);
		buf_add_char(out, ' ');
	}
	buf_add(out, line->text);
	if (!line->last) {
		upstream->awaits_go_ahead = (upstream->offers & IMAP_CAP_LITERAL_PLUS) == 0 &&
					    ((upstream->offers & IMAP_CAP_LITERAL_MINUS) == 0 ||
					     line->literal_size > LITERAL_MINUS_MAX);
		buf_add_char(out, '{');
		buf_add_u64(out, line->literal_size);
		buf_add_str(out, upstream->awaits_go_ahead ? "}" : "+}");
	}
	buf_add(out, SLICE("\r\n"));
}

static void flush(struct upstream *upstream)
{
	while (upstream->sending != NULL && !upstream->awaits_go_ahead &&
	       !conn_is_congested(upstream->conn)) {
		struct request *request = upstream->sending;
		struct slice rest = slice_skip(buf_slice(&request->text), request->written);
		struct imap_piece piece;

		if (upstream->cursor.literal_left > 0)
			rest = slice_head(rest, WRITE_STEP);
		piece = imap_reader_peek(&upstream->cursor, rest);
		/* A last line that only looks as if it announced a literal must not swallow more.
		 */
		if (piece.kind == IMAP_PIECE_LINE && !piece.last &&
		    piece.literal_size >= rest.len - piece.bytes.len) {
			piece.last = true;
			piece.literal_size = 0;
		}
		if (piece.kind == IMAP_PIECE_DATA)
			conn_write(upstream->conn, piece.bytes);
		else
			write_line(upstream, &piece);
		imap_reader_advance(&upstream->cursor, &piece);
		request->written += piece.bytes.len;
		if (piece.kind != IMAP_PIECE_DATA && (piece.last || piece.bytes.len == 0))
			finish_sending(upstream);
	}
}

bool upstream_go_ahead(struct upstream *upstream)
{
	bool awaited = upstream->awaits_go_ahead;

	upstream->awaits_go_ahead = false;
	flush(upstream);
	return awaited;
}

static struct request *enqueue(struct upstream *upstream, struct buf *text)
{
	struct request *request = xcalloc(1, sizeof(*request));

	request->tag = ++upstream->last_tag;
	request->text = buf_take(text);
	buf_add(&request->text, SLICE("\r\n"));
	list_append(&upstream->requests, &request->link);
	upstream->request_count++;
	if (upstream->sending == NULL)
		upstream->sending = request;
	flush(upstream);
	return request;
}

void upstream_send(struct session *session, struct buf *text, upstream_callback *done,
		   void *context)
{
	struct request *request = enqueue(&session->upstream, text);

	request->done = done;
	request->context = context;
}

void upstream_sendf(struct session *session, upstream_callback *done, void *context,
		    const char *format, ...)
{
	struct buf text = {0};
	va_list args;

	va_start(args, format);
	buf_vprintf(&text, format, args);
	va_end(args);
	upstream_send(session, &text, done, context);
}

void upstream_relay(struct session *session, struct command *command, struct buf *text)
{
	struct buf own = {0};

	if (text == NULL)
		buf_add(&own, command->parsed.untagged);
	buf_add(&enqueue(&session->upstream, text != NULL ? text : &own)->client_tag,
		command->parsed.tag);
	command_free(command);
}

static struct request *find(const struct upstream *upstream, struct slice tag)
{
	uint64_t number;

	if (tag.len == 0 || tag.data[0] != TAG_LETTER ||
	    !slice_to_u64(slice_skip(tag, 1), UINT32_MAX, &number))
		return NULL;
	LIST_EACH (link, &upstream->requests) {
		struct request *request = CONTAINER_OF(link, struct request, link);

		if (request->tag == number)
			return request;
	}
	return NULL;
}

struct slice upstream_client_tag(const struct session *session, struct slice tag)
{
	const struct request *request = find(&session->upstream, tag);

	if (request != NULL && request->client_tag.len > 0)
		return buf_slice(&request->client_tag);
	return request != NULL && session->task != NULL ? session->task->command->parsed.tag
							: SLICE("");
}

bool upstream_complete(struct session *session, const struct imap_response *result)
{
	struct upstream *upstream = &session->upstream;
	struct request *request = find(upstream, result->tag);
	struct buf translated = {0};

	/* A command that is not wholly sent can be refused, but not accepted. */
	if (request == NULL || (request->text.len > 0 &&
				(request != upstream->sending || imap_response_is_ok(result))))
		return false;
	if (request == upstream->sending && !upstream->awaits_go_ahead) {
		/* RFC 7888 4: the server still reads the literal, and discards it. */
		buf_set(&request->early_result, result->whole);
		return true;
	}
	if (request == upstream->sending)
		finish_sending(upstream);
	list_remove(&request->link);
	upstream->request_count--;
	flush(upstream);
	if (request->client_tag.len > 0) {
		reply_translate_status(session, result, &translated);
		reply_result(session, buf_slice(&request->client_tag), buf_slice(&translated));
	} else if (request->done != NULL && session->task->phase != TASK_FINISHED) {
		request->done(request->context, result);
	}
	buf_free(&translated);
	request_free(request);
	return true;
}

void upstream_run(struct session *session)
{
	struct upstream *upstream = &session->upstream;
	struct request *oldest = LIST_FRONT(&upstream->requests, struct request, link);
	struct imap_response result;

	flush(upstream);
	if (oldest != NULL && oldest->early_result.len > 0 && session->writer == WRITER_NONE &&
	    (oldest->text.len == 0 || upstream->awaits_go_ahead || session->inbound.closed) &&
	    imap_response_parse(buf_slice(&oldest->early_result), &result)) {
		if (oldest == upstream->sending)
			finish_sending(upstream);
		upstream_complete(session, &result);
	}
}
