/* STORE and EXPUNGE, which are relayed but for "$" and our keywords. */
#include "proxy/imapd/commands/with_set.h"

#include "proxy/imapd/handlers.h"
#include "proxy/imapd/keywords.h"
#include "proxy/imapd/selection.h"

struct set_task {
	struct task task;
	struct slice set;
	struct buf rest;
};

static void start_with_set(struct task *task)
{
	struct buf text = {0};

	if (selection_write_command(task_selection(task), &task->command->parsed,
				    ((struct set_task *)task)->set,
				    buf_slice(&((struct set_task *)task)->rest), &text))
		task_send(task, &text, task_finish_as, task);
	else
		task_finish(task, "OK No messages are saved");
	buf_free(&text);
}

static void free_with_set(struct task *task)
{
	buf_free(&((struct set_task *)task)->rest);
}

/* A set can be divided by MESSAGELIMIT only once its UIDs are known. */
static bool needs_uids(const struct session *session, struct slice set)
{
	return session_exceeds_limit(session) &&
	       (session_selection(session)->map.unknown > 0 ||
		(relay_is_under_way(session) && slice_find_char(set, '*') != SLICE_NONE));
}

void relay_with_set(struct session *session, struct command *command, struct slice set,
		    struct slice rest)
{
	static const struct task_ops ops = {
		.needs_uids = true, .start = start_with_set, .free = free_with_set};
	struct set_task *waiting;
	struct buf text = {0};

	if (slice_is(set, "$") || needs_uids(session, set)) {
		/* It has to wait its turn, since a command before it may renumber the messages. */
		waiting = task_new(session, command, &ops, sizeof(*waiting));
		waiting->set = set;
		buf_add(&waiting->rest, rest);
	} else {
		selection_write_command(session_selection(session), &command->parsed, set, rest,
					&text);
		relay_command_as(session, command, &text);
	}
}

void handle_expunge(struct session *session, struct command *command)
{
	if (command->parsed.by_uid)
		relay_with_set(session, command, slice_trim(command->parsed.arguments), SLICE(""));
	else
		relay_command(session, command);
}

/* Appends what follows the set of a STORE (RFC 9051 6.4.6, RFC 7162 3.1.3), less our keywords. */
static bool write_store_arguments(struct slice arguments, struct buf *out)
{
	struct imap_scan scan = imap_scan_start(arguments);
	struct slice item;

	if (slice_find_nocase(arguments, SLICE(KEYWORD_PREFIX)) == SLICE_NONE) {
		buf_add(out, arguments);
		return true;
	}
	imap_scan_space(&scan);
	if (imap_scan_peek(&scan) == '(' && imap_scan_value(&scan, &item))
		imap_scan_space(&scan);
	if (!imap_scan_atom(&scan, &item) || !imap_scan_space(&scan))
		return false;
	buf_add(out, slice_head(arguments, arguments.len - scan.rest.len));
	if (slice_find_nocase(item, SLICE("FLAGS")) != SLICE_NONE)
		keywords_remove(scan.rest, out);
	else
		buf_add(out, scan.rest);
	return true;
}

void handle_store(struct session *session, struct command *command)
{
	struct imap_scan scan = imap_scan_start(command->parsed.arguments);
	struct buf rest = {0};
	struct slice set;

	if (slice_find_nocase(scan.rest, SLICE("(UNCHANGEDSINCE ")) != SLICE_NONE)
		session_enable(session, IMAP_CAP_CONDSTORE);
	if (imap_scan_atom(&scan, &set) && write_store_arguments(scan.rest, &rest))
		relay_with_set(session, command, set, buf_slice(&rest));
	else
		task_answer(session, command, "BAD Expected messages, an item and its value");
	buf_free(&rest);
}
