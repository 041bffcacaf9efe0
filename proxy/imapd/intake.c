/* Commands from the client. Nothing is dispatched, or sent upstream, until it is whole. */
#include "proxy/imapd/intake.h"

#include "proxy/imapd/limits.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/session_parts.h"
#include "proxy/imapd/task.h"

void intake_init(struct intake *intake_r, struct session *session)
{
	*intake_r = (struct intake){.session = session};
	list_init(&intake_r->queue);
}

void intake_restart(struct intake *intake)
{
	imap_reader_reset(&intake->reader);
}

struct command *intake_next(const struct intake *intake, const struct command *command)
{
	struct list *next = command != NULL ? command->link.next : intake->queue.next;

	return next != &intake->queue ? CONTAINER_OF(next, struct command, link) : NULL;
}

struct command *intake_take(struct intake *intake)
{
	struct command *command = intake_next(intake, NULL);

	if (command != NULL) {
		list_remove(&command->link);
		intake->queued--;
		intake->queued_bytes -= command->bytes.len;
	}
	return command;
}

void intake_free(struct intake *intake)
{
	LIST_EACH (link, &intake->queue)
		command_free(CONTAINER_OF(link, struct command, link));
	buf_free(&intake->partial);
}

/* Whether the bytes after this command may be something else than commands. */
static bool changes_framing(const struct command *command)
{
	static const char *const names[] = {"STARTTLS", "AUTHENTICATE", "LOGIN", "IDLE", NULL};

	return slice_is_one_of(command->parsed.name, names);
}

static bool may_read_ahead(const struct intake *intake)
{
	const struct task *task = session_task(intake->session);

	if (task != NULL && changes_framing(task->command))
		return false;
	return intake->queued == 0 ||
	       (intake->queued < SESSION_MAX_PIPELINE &&
		intake->queued_bytes < SESSION_MAX_COMMAND &&
		!changes_framing(CONTAINER_OF(intake->queue.prev, struct command, link)));
}

/* Whether no other command is before the arriving one, which may thus get its go-ahead. */
static bool is_next(const struct intake *intake)
{
	return intake->queued == 0 && session_task(intake->session) == NULL;
}

static size_t line_limit(const struct session *session)
{
	return session_state(session) == SESSION_NOT_AUTHENTICATED ? SESSION_MAX_LOGIN_COMMAND
								   : SESSION_MAX_COMMAND;
}

static size_t command_limit(const struct session *session, struct slice first_line)
{
	struct imap_command command;

	if (session_state(session) != SESSION_NOT_AUTHENTICATED &&
	    imap_command_parse(first_line, &command) && slice_is(command.name, "APPEND"))
		return SESSION_MAX_APPEND;
	return line_limit(session);
}

static void enqueue(struct intake *intake)
{
	struct command *command = xcalloc(1, sizeof(*command));

	command->bytes = buf_take(&intake->partial);
	if (!imap_command_parse(buf_slice(&command->bytes), &command->parsed))
		command->parsed.name.len = 0;
	list_append(&intake->queue, &command->link);
	intake->queued++;
	intake->queued_bytes += command->bytes.len;
}

/* RFC 7888 4: a literal that is already on its way can only be refused by closing. */
static void refuse(struct intake *intake, const struct imap_piece *line)
{
	struct session *session = intake->session;
	struct imap_command command;

	imap_command_parse(line->first ? line->bytes : buf_slice(&intake->partial), &command);
	reply_line(session, "%.*s %s [TOOBIG] The command is larger than the limit of %zu bytes",
		   SLICE_ARG(command.tag.len > 0 ? command.tag : SLICE("*")),
		   intake->limit == SESSION_MAX_APPEND ? "NO" : "BAD", intake->limit);
	if (!line->last && !line->synchronizing)
		session_end(session, "[TOOBIG] The literal is too large");
	imap_reader_reset(&intake->reader);
	buf_free(&intake->partial);
}

/* False if the line has to wait. */
static bool take_line(struct intake *intake, const struct imap_piece *line)
{
	struct session *session = intake->session;
	size_t room;
	bool fits;

	if (line->first)
		intake->limit =
			line->last ? line_limit(session) : command_limit(session, line->bytes);
	room = intake->limit - intake->partial.len;
	fits = line->bytes.len <= room && line->literal_size <= room - line->bytes.len;
	if ((!fits || line->synchronizing || line->literal_size > SESSION_MAX_COMMAND) &&
	    !(is_next(intake) && session_may_write(session, SPEAKER_ANYONE)))
		return false;
	if (!fits) {
		refuse(intake, line);
		return true;
	}
	imap_reader_advance(&intake->reader, line);
	buf_add(&intake->partial, line->bytes);
	if (line->last)
		enqueue(intake);
	else
		buf_reserve(&intake->partial, line->literal_size + 2);
	if (line->synchronizing)
		reply_line(session, "+ OK");
	return true;
}

static bool take_piece(struct intake *intake, const struct imap_piece *piece)
{
	struct task *task = session_task(intake->session);

	if (piece->kind == IMAP_PIECE_TOO_LONG) {
		session_end(intake->session, "[LIMIT] The line is too long");
		return false;
	}
	if (task_awaits_line(task)) {
		imap_reader_reset(&intake->reader);
		task_take_line(task, slice_chomp(piece->bytes));
		return true;
	}
	if (!may_read_ahead(intake))
		return false;
	if (piece->kind == IMAP_PIECE_LINE)
		return take_line(intake, piece);
	imap_reader_advance(&intake->reader, piece);
	buf_add(&intake->partial, piece->bytes);
	return true;
}

bool intake_run(struct intake *intake)
{
	struct session *session = intake->session;
	struct conn *conn = session_conn(session);
	struct imap_reader *reader = &intake->reader;
	struct imap_piece piece = {0};
	bool moved = false;

	reader->max_line = line_limit(session);
	while (!session_has_ended(session)) {
		piece = imap_reader_peek(reader, conn_input(conn));
		if (piece.kind == IMAP_PIECE_NONE || !take_piece(intake, &piece))
			break;
		conn_consume(conn, piece.bytes.len);
		moved = true;
	}
	conn_set_paused(conn, piece.kind != IMAP_PIECE_NONE);
	return moved;
}
