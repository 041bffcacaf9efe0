/* LIST and STATUS. A list of all mailboxes shows which ones other clients have deleted. */
#include "imap/mailbox_name.h"
#include "proxy/imapd/handlers.h"
#include "proxy/views/changes.h"

/* A mailbox that the store has. */
struct known {
	struct task *task;
	struct buf name;
	bool listed;
};

struct list_task {
	struct task task;
	ARRAY(struct known) known; /* by name */
	struct buf result; /* the server's, which the client gets once the doubts are settled */
	size_t doubts;
};

static int compare_known(const void *first, const void *second)
{
	return slice_compare(buf_slice(&((const struct known *)first)->name),
			     buf_slice(&((const struct known *)second)->name));
}

static bool add_known(struct slice name, uint32_t uidvalidity, void *context)
{
	struct list_task *list = context;
	struct known *known = ARRAY_PUSH(&list->known);

	(void)uidvalidity;
	known->task = &list->task;
	known->listed = slice_is(name, "INBOX");
	buf_add(&known->name, name);
	return true;
}

static void mark_listed(struct list_task *list, struct slice arguments)
{
	struct known wanted = {0};
	struct known *known = NULL;
	struct slice attributes;

	if (list->known.count > 0 &&
	    imap_list_parse(arguments, session_speaks_utf8(list->task.session), &attributes,
			    &wanted.name))
		known = bsearch(&wanted, list->known.items, list->known.count, sizeof(wanted),
				compare_known);
	if (known != NULL && slice_find_nocase(attributes, SLICE("\\Noselect")) == SLICE_NONE &&
	    slice_find_nocase(attributes, SLICE("\\NonExistent")) == SLICE_NONE)
		known->listed = true;
	buf_free(&wanted.name);
}

static bool on_response(struct task *task, const struct imap_response *response)
{
	struct list_task *list = (struct list_task *)task;

	if (slice_is(response->name, "LIST"))
		mark_listed(list, response->arguments);
	return list->doubts > 0 && slice_is(response->name, "STATUS");
}

static void finish_if_settled(struct list_task *list)
{
	struct imap_response result;

	if (list->doubts > 0)
		return;
	imap_response_parse(buf_slice(&list->result), &result);
	task_finish_as(&list->task, &result);
}

/* Dovecot gives no code here. Any other than NONEXISTENT tells of a mailbox that may come back. */
static void on_status(void *context, const struct imap_response *result)
{
	struct known *known = context;
	struct list_task *list = (struct list_task *)known->task;
	struct task *task = &list->task;

	if (slice_is(result->name, "NO") &&
	    (result->code.len == 0 || slice_is(result->code, "NONEXISTENT"))) {
		write_abandon(task->write);
		task->write = mailbox_delete(task_account(task), buf_slice(&known->name),
					     task_written, task);
	}
	list->doubts--;
	finish_if_settled(list);
}

/* A mailbox may exist and not be listed (RFC 4314 4), and then its views must stay as they are. */
static void on_listed(void *context, const struct imap_response *result)
{
	struct list_task *list = context;
	struct session *session = list->task.session;

	buf_add(&list->result, result->whole);
	for (size_t i = 0; imap_response_is_ok(result) && i < list->known.count; i++) {
		struct known *known = &list->known.items[i];
		struct buf text = {0};

		if (known->listed)
			continue;
		buf_add_str(&text, "STATUS ");
		imap_write_mailbox(&text, session_speaks_utf8(session), buf_slice(&known->name));
		buf_add_str(&text, " (UIDVALIDITY)");
		task_send(&list->task, &text, on_status, known);
		list->doubts++;
	}
	finish_if_settled(list);
}

static void start(struct task *task)
{
	struct list_task *list = (struct list_task *)task;
	struct account *account = task_account(task);
	struct error error;

	if (!store_mailbox_each(account->store_user, account->user->mailstore, add_known, list,
				&error))
		log_error("user %s: %s", account->user->name, error.text);
	if (list->known.count > 0)
		qsort(list->known.items, list->known.count, sizeof(struct known), compare_known);
	task_forward(task, on_listed);
}

static void free_list(struct task *task)
{
	struct list_task *list = (struct list_task *)task;

	for (size_t i = 0; i < list->known.count; i++)
		buf_free(&list->known.items[i].name);
	ARRAY_FREE(&list->known);
	buf_free(&list->result);
}

static bool lists_everything(struct slice arguments)
{
	return slice_starts_with(arguments, SLICE("\"\" \"*\"")) ||
	       slice_starts_with(arguments, SLICE("\"\" * ")) || slice_is(arguments, "\"\" *");
}

/* Whether a list at the end of the arguments, as STATUS and LIST-STATUS have it, holds it. */
static bool asks_for(struct slice arguments, const char *name)
{
	struct slice rest = slice_trim(arguments);
	struct imap_scan scan = imap_scan_start(slice_skip(rest, slice_rfind_char(rest, '(')));
	struct slice item;

	if (!slice_ends_with(rest, SLICE(")")) || !imap_scan_char(&scan, '('))
		return false;
	for (; imap_scan_atom(&scan, &item); imap_scan_space(&scan)) {
		if (slice_is(item, name))
			return true;
	}
	return false;
}

/* The server adds up the stored sizes, not the views'. IMAP4rev2 requires an answer even so. */
static bool refuse_size(struct session *session, struct command *command)
{
	if (session_speaks_rev2(session) || !asks_for(command->parsed.arguments, "SIZE"))
		return false;
	task_answer(session, command, "BAD STATUS=SIZE is not offered through paperknife");
	return true;
}

void handle_status(struct session *session, struct command *command)
{
	if (asks_for(command->parsed.arguments, "HIGHESTMODSEQ"))
		session_enable(session, IMAP_CAP_CONDSTORE);
	if (!refuse_size(session, command))
		relay_command(session, command);
}

void handle_list(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.start = start,
		.response = on_response,
		.free = free_list,
	};

	if (refuse_size(session, command))
		return;
	if (lists_everything(command->parsed.arguments))
		task_new(session, command, &ops, sizeof(struct list_task));
	else
		relay_command(session, command);
}
