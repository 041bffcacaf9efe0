/*
 * APPEND. Each message passes through proxy/views/outgoing/, and only when all have does one
 * command go to the server. So MULTIAPPEND stays atomic, and the client's OK is the server's.
 */
#include "imap/append.h"
#include "imap/mailbox_name.h"
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/keywords.h"
#include "proxy/imapd/offload.h"
#include "proxy/views/outgoing/outgoing.h"

/* What is being done with the message in hand. A large one is copied a piece at a time. */
enum append_step {
	STEP_TAKING, /* out of the client's command */
	STEP_COMPOSING,
	STEP_ADDING, /* to the command for the server */
	STEP_SENT,
};

struct append {
	struct task task;
	enum append_step step;
	struct imap_scan scan; /* the messages that have not been started on */
	enum outgoing_kind mailbox_kind;
	struct imap_append_message message; /* the one in hand */
	struct slice uncopied;
	struct buf content;
	struct outgoing *outgoing;
	const struct outgoing_result *result; /* of `outgoing`, once it is there */
	struct buf upstream_command;
};

/* For clients that do not flag their drafts, and for mail from an address that has no key. */
static enum outgoing_kind kind_of_mailbox(const struct task *task)
{
	unsigned int roles = roles_of(&task_account(task)->roles, buf_slice(&task->target));

	if ((roles & ROLE_DRAFTS) != 0)
		return OUTGOING_KIND_DRAFT;
	return (roles & ROLE_SENT) != 0 ? OUTGOING_KIND_SENT : OUTGOING_KIND_OTHER;
}

static void on_result(void *context, const struct outgoing_result *result)
{
	struct append *append = context;

	append->result = result;
	session_run(append->task.session);
}

static void start_next_message(struct append *append)
{
	if (imap_append_scan(&append->scan, &append->message)) {
		append->step = STEP_TAKING;
		append->uncopied = append->message.content;
	} else {
		append->step = STEP_SENT;
		task_send(&append->task, &append->upstream_command, task_finish_as, &append->task);
	}
}

/* Each of these three returns whether its step is over. */

static bool take_message(struct append *append)
{
	bool draft = imap_append_has_flag(&append->message, "\\Draft");

	if (!offload_copy_step(append->task.session, &append->content, &append->uncopied))
		return false;
	append->step = STEP_COMPOSING;
	append->result = NULL;
	append->outgoing = outgoing_append(task_account(&append->task), &append->content,
					   draft ? OUTGOING_KIND_DRAFT : append->mailbox_kind,
					   on_result, append);
	return true;
}

static bool take_composed(struct append *append)
{
	const struct outgoing_result *result = append->result;
	struct imap_append_message message = append->message;
	struct buf flags = {0};

	if (result == NULL)
		return false;
	if (result->outcome != OUTGOING_READY) {
		task_finish(&append->task, "NO [%s] %s",
			    result->outcome == OUTGOING_REFUSED ? "CANNOT" : "UNAVAILABLE",
			    result->reason.text);
		return false;
	}
	if (message.flags.len > 0)
		keywords_remove(message.flags, &flags);
	message.flags = buf_slice(&flags);
	message.content = append->uncopied = result->copies.items[0].message;
	imap_append_write_start(&append->upstream_command, &message);
	buf_free(&flags);
	append->step = STEP_ADDING;
	return true;
}

static bool add_message(struct append *append)
{
	if (!offload_copy_step(append->task.session, &append->upstream_command, &append->uncopied))
		return false;
	imap_append_write_end(&append->upstream_command, &append->message);
	outgoing_free(append->outgoing);
	append->outgoing = NULL;
	start_next_message(append);
	return true;
}

static void append_resume(struct task *task)
{
	static bool (*const steps[STEP_SENT])(struct append *) = {
		[STEP_TAKING] = take_message,
		[STEP_COMPOSING] = take_composed,
		[STEP_ADDING] = add_message,
	};
	struct append *append = CONTAINER_OF(task, struct append, task);

	while (append->step != STEP_SENT && steps[append->step](append))
		continue;
}

/* Why the command cannot be taken, as its result; or NULL. */
static const char *check_messages(struct imap_scan scan)
{
	struct imap_append_message message;

	do {
		if (!imap_append_scan(&scan, &message))
			return "BAD APPEND takes a mailbox, then flags, a date and a literal for each "
			       "message; CATENATE and other extensions are not offered";
		/* RFC 3502 6.3.11: that is how a client gives up. */
		if (message.content.len == 0)
			return "NO Not stored: a message is empty";
		if (message.content.len > COMPOSE_MAX_MESSAGE_SIZE)
			return "NO [TOOBIG] Not stored: a message is too large to check for "
			       "decrypted content";
	} while (!imap_scan_at_end(&scan));
	return NULL;
}

static void append_start(struct task *task)
{
	struct append *append = CONTAINER_OF(task, struct append, task);
	struct slice arguments = task->command->parsed.arguments;
	struct imap_scan *scan = &append->scan;

	*scan = imap_scan_start(arguments);
	const char *refusal =
		imap_scan_mailbox(scan, session_speaks_utf8(task->session), &task->target)
			? check_messages(*scan)
			: "BAD APPEND needs a mailbox name";

	if (refusal != NULL) {
		task_finish(task, "%s", refusal);
		return;
	}
	if (!roles_are_current(&task_account(task)->roles, uv_now(session_loop(task->session)))) {
		task_finish(task, "NO [UNAVAILABLE] Not stored: the server does not say which "
				  "mailboxes hold drafts and sent mail; try again");
		return;
	}
	append->mailbox_kind = kind_of_mailbox(task);
	buf_add_str(&append->upstream_command, "APPEND ");
	buf_add(&append->upstream_command, slice_head(arguments, arguments.len - scan->rest.len));
	start_next_message(append);
}

static void append_free(struct task *task)
{
	struct append *append = CONTAINER_OF(task, struct append, task);

	outgoing_free(append->outgoing);
	buf_free(&append->content);
	buf_free(&append->upstream_command);
}

void handle_append(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.needs_roles = true,
		.start = append_start,
		.resume = append_resume,
		.free = append_free,
	};

	task_new(session, command, &ops, sizeof(struct append));
}
