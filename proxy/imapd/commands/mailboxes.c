/* Commands on whole mailboxes that the store, or the table of roles, has to follow. */
#include "imap/mailbox_name.h"
#include "proxy/imapd/handlers.h"
#include "proxy/views/changes.h"

struct mailbox_task {
	struct task task;
	struct buf name; /* for RENAME, the new one is the task's target */
	bool listing;	 /* the delimiter is being asked for */
	char delimiter;
};

static void free_mailbox_task(struct task *task)
{
	buf_free(&((struct mailbox_task *)task)->name);
}

/* The server has done it, so a store that cannot follow is no reason to say NO. */
static void follow(void *context, const struct imap_response *result)
{
	struct mailbox_task *change = context;
	struct task *task = &change->task;
	struct slice name = buf_slice(&change->name);

	if (imap_response_is_ok(result))
		roles_forget(&task_account(task)->roles, name);
	if (imap_response_is_ok(result) && slice_is(task->command->parsed.name, "DELETE"))
		task->write = mailbox_delete(task_account(task), name, task_written, task);
	else if (imap_response_is_ok(result))
		task->write = mailbox_rename(task_account(task), name, buf_slice(&task->target),
					     change->delimiter, task_written, task);
	task_finish_as(&change->task, result);
}

/* RFC 6154 3: the client may give it a role, and a server may do so by its name. */
static void on_created(void *context, const struct imap_response *result)
{
	struct task *task = context;

	roles_expire(&task_account(task)->roles);
	task_finish_as(task, result);
}

static void start_create(struct task *task)
{
	task_forward(task, on_created);
}

void handle_create(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start_create};

	task_new(session, command, &ops, sizeof(struct task));
}

static void start_delete(struct task *task)
{
	struct imap_scan scan = imap_scan_start(task->command->parsed.arguments);

	if (imap_scan_mailbox(&scan, session_speaks_utf8(task->session),
			      &((struct mailbox_task *)task)->name))
		task_forward(task, follow);
	else
		task_finish(task, "BAD Expected a mailbox name");
}

void handle_delete(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start_delete, .free = free_mailbox_task};

	task_new(session, command, &ops, sizeof(struct mailbox_task));
}

/* Takes the answer to LIST "" "", which tells how the names of children are formed. */
static bool on_rename_response(struct task *task, const struct imap_response *response)
{
	struct imap_scan scan = imap_scan_start(response->arguments);
	struct buf scratch = {0};
	struct slice value;
	struct slice delimiter;
	bool is_root = slice_is(response->name, "LIST") && ((struct mailbox_task *)task)->listing &&
		       imap_scan_value(&scan, &value) && imap_scan_space(&scan) &&
		       imap_scan_nstring(&scan, &scratch, &delimiter);

	if (is_root && delimiter.len == 1)
		((struct mailbox_task *)task)->delimiter = delimiter.data[0];
	buf_free(&scratch);
	return is_root;
}

static void on_root_listed(void *context, const struct imap_response *result)
{
	struct mailbox_task *change = context;

	(void)result;
	change->listing = false;
	task_forward(&change->task, follow);
}

static void start_rename(struct task *task)
{
	struct mailbox_task *change = (struct mailbox_task *)task;
	struct imap_scan scan = imap_scan_start(task->command->parsed.arguments);
	bool utf8 = session_speaks_utf8(task->session);

	change->listing = true;
	if (imap_scan_mailbox(&scan, utf8, &change->name) && imap_scan_space(&scan) &&
	    imap_scan_mailbox(&scan, utf8, &task->target))
		task_sendf(task, on_root_listed, task, "LIST \"\" \"\"");
	else
		task_finish(task, "BAD Expected two mailbox names");
}

void handle_rename(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.start = start_rename,
		.response = on_rename_response,
		.free = free_mailbox_task,
	};

	task_new(session, command, &ops, sizeof(struct mailbox_task));
}
