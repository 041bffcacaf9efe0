/* Sending commands to an IMAP server, and matching its tagged responses to them. */
#include "proxy/upstream/imap_private.h"

#include "imap/division.h"

#define TAG_LETTER 'p'
/* RFC 7888 5 */
#define LITERAL_MINUS_MAX 4096
/* A large literal is fed in such steps, so that the connection never holds a second copy. */
#define WRITE_STEP (64 * KIB)

/* All but the first run alone. */
enum manner {
	MANNER_PLAIN,
	MANNER_DIVISIBLE, /* whether it is divided depends on the mailbox when its turn comes */
	MANNER_TRIAL,
};

struct imap_upstream_command {
	struct list link;
	uint32_t tag;
	struct buf text; /* with its line end; freed once it is written */
	size_t written;
	bool begun;
	enum manner manner;
	struct imap_upstream_purpose purpose;
	struct imap_division *division; /* or NULL; `tag` and `text` are then the present part's */
	struct buf label;
	/* A refusal that came while a literal was still being sent, or our own for a pause. */
	struct buf early_result;
	bool unsent;
	imap_upstream_done *done;
	void *context;
};

static struct imap_upstream_command *command_of(struct list *link)
{
	return CONTAINER_OF(link, struct imap_upstream_command, link);
}

static void command_free(struct imap_upstream_command *command)
{
	list_remove(&command->link);
	buf_free(&command->text);
	buf_free(&command->label);
	buf_free(&command->early_result);
	imap_division_free(command->division);
	free(command);
}

void imap_upstream_drop_commands(struct imap_upstream *upstream)
{
	LIST_EACH (link, &upstream->output.commands)
		command_free(command_of(link));
}

void imap_upstream_disown(struct imap_upstream *upstream)
{
	LIST_EACH (link, &upstream->output.commands)
		command_of(link)->done = NULL;
}

/* Moves on to the next command. */
static void finish_sending(struct imap_upstream_output *output)
{
	struct list *next = output->sending->link.next;

	buf_free(&output->sending->text);
	output->sending = next != &output->commands ? command_of(next) : NULL;
	output->awaits_go_ahead = false;
	imap_reader_reset(&output->cursor);
}

static bool needs_go_ahead(const struct imap_upstream *upstream, uint64_t literal_size)
{
	if ((upstream->offers & IMAP_CAP_LITERAL_PLUS) != 0)
		return false;
	return (upstream->offers & IMAP_CAP_LITERAL_MINUS) == 0 || literal_size > LITERAL_MINUS_MAX;
}

static void write_tag(const struct imap_upstream_command *command, struct buf *out)
{
	buf_add_char(out, TAG_LETTER);
	buf_add_u64(out, command->tag);
	buf_add_char(out, ' ');
}

static void write_line(struct imap_upstream *upstream, const struct imap_piece *line)
{
	struct imap_upstream_output *output = &upstream->output;
	struct buf *out = conn_output(upstream->conn);

	if (line->first)
		write_tag(output->sending, out);
	buf_add(out, line->text);
	if (!line->last) {
		output->awaits_go_ahead = needs_go_ahead(upstream, line->literal_size);
		buf_add_char(out, '{');
		buf_add_u64(out, line->literal_size);
		buf_add_str(out, output->awaits_go_ahead ? "}" : "+}");
	}
	buf_add(out, SLICE("\r\n"));
}

static void write_piece(struct imap_upstream *upstream)
{
	struct imap_upstream_output *output = &upstream->output;
	struct imap_upstream_command *command = output->sending;
	struct slice rest = slice_skip(buf_slice(&command->text), command->written);
	struct imap_piece piece;

	if (output->cursor.literal_left > 0)
		rest = slice_head(rest, WRITE_STEP);
	piece = imap_reader_peek(&output->cursor, rest);
	/* A last line that only looks as if it announced a literal must not swallow more. */
	if (piece.kind == IMAP_PIECE_LINE && !piece.last &&
	    piece.literal_size >= rest.len - piece.bytes.len) {
		piece.last = true;
		piece.literal_size = 0;
	}
	if (piece.kind == IMAP_PIECE_DATA)
		conn_write(upstream->conn, piece.bytes);
	else
		write_line(upstream, &piece);
	imap_reader_advance(&output->cursor, &piece);
	command->written += piece.bytes.len;
	if (piece.kind != IMAP_PIECE_DATA && (piece.last || piece.bytes.len == 0))
		finish_sending(output);
}

static void load_next_part(struct imap_upstream_command *command)
{
	buf_free(&command->text);
	imap_division_next(command->division, &command->text);
	buf_add(&command->text, SLICE("\r\n"));
	command->written = 0;
}

static void divide(struct imap_upstream *upstream, struct imap_upstream_command *command)
{
	const struct imap_upstream_handler *handler = upstream->handler;

	command->division = imap_division_new(
		slice_chomp(buf_slice(&command->text)), &upstream->limits,
		handler->numbering != NULL ? handler->numbering(upstream->context) : NULL);
	if (command->division != NULL)
		load_next_part(command);
}

/* The result is given in its turn, by a run. */
static void refuse_if_paused(struct imap_upstream *upstream, struct imap_upstream_command *command)
{
	struct buf refusal = {0};

	if (command->purpose.takes_leave || !imap_upstream_refuse_if_paused(upstream, &refusal))
		return;
	write_tag(command, &command->early_result);
	buf_add(&command->early_result, buf_slice(&refusal));
	buf_free(&refusal);
	command->unsent = true;
	finish_sending(&upstream->output);
	conn_await_drain(upstream->conn);
}

/* False if it has to wait for others. */
static bool begin(struct imap_upstream *upstream, struct imap_upstream_command *command)
{
	struct imap_upstream_output *output = &upstream->output;

	if (output->alone != NULL || (command->manner != MANNER_PLAIN && output->begun > 0))
		return false;
	command->begun = true;
	output->begun++;
	if (command->manner == MANNER_DIVISIBLE)
		divide(upstream, command);
	if (command->manner == MANNER_TRIAL || command->division != NULL) {
		output->alone = command;
		upstream->input.had_content = false;
	}
	refuse_if_paused(upstream, command);
	return true;
}

static void flush(struct imap_upstream *upstream)
{
	struct imap_upstream_output *output = &upstream->output;

	while (upstream->state < IMAP_STATE_FAILING && output->sending != NULL &&
	       !output->awaits_go_ahead && !conn_is_congested(upstream->conn)) {
		if (output->sending->begun)
			write_piece(upstream);
		else if (!begin(upstream, output->sending))
			break;
	}
}

bool imap_upstream_is_trying(const struct imap_upstream *upstream)
{
	return upstream->output.alone != NULL && upstream->output.alone->manner == MANNER_TRIAL;
}

bool imap_upstream_go_ahead(struct imap_upstream *upstream)
{
	bool awaited = upstream->output.awaits_go_ahead;

	upstream->output.awaits_go_ahead = false;
	flush(upstream);
	return awaited;
}

void imap_upstream_continue(struct imap_upstream *upstream, struct slice line)
{
	conn_write(upstream->conn, line);
	conn_write(upstream->conn, SLICE("\r\n"));
	upstream->output.owes_line = false;
	imap_upstream_update_timeout(upstream);
}

static void enqueue(struct imap_upstream *upstream, struct buf *text, struct slice label,
		    enum manner manner, imap_upstream_done *done, void *context)
{
	struct imap_upstream_output *output = &upstream->output;
	struct imap_upstream_command *command = xmalloc(sizeof(*command));

	*command = (struct imap_upstream_command){
		.tag = ++output->last_tag,
		.text = buf_take(text),
		.manner = manner,
		.done = done,
		.context = context,
	};
	command->purpose = imap_upstream_purpose_of(buf_slice(&command->text));
	buf_add(&command->text, SLICE("\r\n"));
	buf_add(&command->label, label);
	list_append(&output->commands, &command->link);
	output->count++;
	if (output->sending == NULL)
		output->sending = command;
	flush(upstream);
	imap_upstream_update_timeout(upstream);
}

void imap_upstream_send(struct imap_upstream *upstream, struct buf *text, struct slice label,
			imap_upstream_done *done, void *context)
{
	bool may_exceed = imap_may_exceed(buf_slice(text), &upstream->limits);

	enqueue(upstream, text, label, may_exceed ? MANNER_DIVISIBLE : MANNER_PLAIN, done, context);
}

void imap_upstream_send_whole(struct imap_upstream *upstream, struct buf *text, struct slice label,
			      imap_upstream_done *done, void *context)
{
	enqueue(upstream, text, label, MANNER_PLAIN, done, context);
}

void imap_upstream_try(struct imap_upstream *upstream, struct buf *text, imap_upstream_done *done,
		       void *context)
{
	enqueue(upstream, text, SLICE(""), MANNER_TRIAL, done, context);
}

void imap_upstream_sendf(struct imap_upstream *upstream, imap_upstream_done *done, void *context,
			 const char *format, ...)
{
	struct buf text = {0};
	va_list args;

	va_start(args, format);
	buf_vprintf(&text, format, args);
	va_end(args);
	imap_upstream_send(upstream, &text, SLICE(""), done, context);
}

static struct imap_upstream_command *find(const struct imap_upstream *upstream, struct slice tag)
{
	uint64_t number;

	if (tag.len == 0 || tag.data[0] != TAG_LETTER ||
	    !slice_to_u64(slice_skip(tag, 1), UINT32_MAX, &number))
		return NULL;
	LIST_EACH (link, &upstream->output.commands) {
		if (command_of(link)->tag == number)
			return command_of(link);
	}
	return NULL;
}

struct slice imap_upstream_label(const struct imap_upstream *upstream, struct slice tag)
{
	const struct imap_upstream_command *command = find(upstream, tag);

	return command != NULL ? buf_slice(&command->label) : SLICE("");
}

static void give_result(struct imap_upstream *upstream, struct imap_upstream_command *command,
			const struct imap_response *result)
{
	struct imap_upstream_output *output = &upstream->output;

	output->count--;
	output->begun--;
	output->owes_line = false;
	if (output->alone == command)
		output->alone = NULL;
	flush(upstream);
	if (upstream->state == IMAP_STATE_READY && upstream->handler->result != NULL)
		upstream->handler->result(upstream->context, result);
	if (command->done != NULL && upstream->state != IMAP_STATE_CLOSED)
		command->done(command->context, result);
	command_free(command);
}

/* All that follow it are still unbegun. */
static void send_next_part(struct imap_upstream *upstream, struct imap_upstream_command *command)
{
	command->tag = ++upstream->output.last_tag;
	load_next_part(command);
	upstream->output.sending = command;
	refuse_if_paused(upstream, command);
	flush(upstream);
}

/* Replaces a result with `text`, which has no tag, gets one, and has to outlive it. */
static void replace_result(const struct imap_upstream_command *command, struct buf *text,
			   struct imap_response *result)
{
	struct buf tag = {0};

	write_tag(command, &tag);
	buf_splice(text, 0, 0, buf_slice(&tag));
	buf_free(&tag);
	imap_response_parse(buf_slice(text), result);
}

static bool amend(struct imap_upstream *upstream, const struct imap_upstream_command *command,
		  const struct imap_response *result, struct buf *out)
{
	if (command->unsent)
		return false;
	if (imap_upstream_amend_result(upstream, result, command->purpose, out))
		return true;
	if (command->manner == MANNER_TRIAL && imap_response_is_ok(result) &&
	    !upstream->input.had_content)
		buf_add_str(out, "NO The server has sent nothing");
	return out->len > 0;
}

static void conclude(struct imap_upstream *upstream, struct imap_upstream_command *command,
		     struct imap_response result)
{
	struct buf amended = {0};
	struct buf merged = {0};

	if (command == upstream->output.sending)
		finish_sending(&upstream->output);
	if (amend(upstream, command, &result, &amended))
		replace_result(command, &amended, &result);
	if (command->division == NULL) {
		give_result(upstream, command, &result);
	} else if (imap_division_take(command->division, &result) && !command->unsent) {
		buf_free(&command->early_result);
		send_next_part(upstream, command);
	} else {
		imap_division_result(command->division, &merged);
		replace_result(command, &merged, &result);
		give_result(upstream, command, &result);
	}
	buf_free(&amended);
	buf_free(&merged);
}

bool imap_upstream_complete(struct imap_upstream *upstream, const struct imap_response *result)
{
	struct imap_upstream_output *output = &upstream->output;
	struct imap_upstream_command *command = find(upstream, result->tag);

	/* A command that is not wholly sent can be refused, but not accepted. */
	if (command == NULL || !command->begun || command->unsent ||
	    (command->text.len > 0 && (command != output->sending || imap_response_is_ok(result))))
		return false;
	/* RFC 7888 4: the server still reads the literal, and discards it. */
	if (command == output->sending && !output->awaits_go_ahead)
		buf_set(&command->early_result, result->whole);
	else
		conclude(upstream, command, *result);
	return true;
}

/* False if the oldest command has no early result, or that has to wait. */
static bool give_early_result(struct imap_upstream *upstream)
{
	struct imap_upstream_output *output = &upstream->output;
	struct imap_upstream_command *oldest;
	struct imap_response result;

	if (upstream->state >= IMAP_STATE_FAILING || list_is_empty(&output->commands))
		return false;
	oldest = command_of(output->commands.next);
	if (oldest->early_result.len == 0 || upstream->input.reader.inside ||
	    (oldest->text.len > 0 && !output->awaits_go_ahead && !upstream->input.ended) ||
	    !imap_upstream_may_deliver(upstream))
		return false;
	imap_response_parse(buf_slice(&oldest->early_result), &result);
	conclude(upstream, oldest, result);
	return true;
}

bool imap_upstream_write(struct imap_upstream *upstream)
{
	bool concluded = false;

	flush(upstream);
	while (give_early_result(upstream))
		concluded = true;
	return concluded;
}
