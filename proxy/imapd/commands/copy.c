/* COPY and MOVE. The server copies the ciphertext, and the store carries each view to its new UID.
 */
#include "imap/mailbox_name.h"
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/selection.h"
#include "store/message.h"

/* Walks a uid-set in the order written, which is what pairs the two of a COPYUID. */
struct uid_walk {
	struct slice rest;
	uint64_t next;
	uint64_t end;
};

static bool walk_next(struct uid_walk *walk, uint32_t *uid_r)
{
	struct imap_range range;

	if (walk->next == walk->end) {
		if (!imap_range_parse(&walk->rest, 0, &range))
			return false;
		walk->next = range.first;
		walk->end = (uint64_t)range.last + 1;
	}
	*uid_r = (uint32_t)walk->next++;
	return true;
}

struct carriage {
	struct selection *selection;
	struct store_mailbox *mailbox;
	struct folder *folder; /* the target, if a session has it open */
	struct uid_walk from;
	struct uid_walk to;
};

/* Copies the rows or, once they are committed, the states in memory. */
static void carry_each(struct carriage carriage, bool committed)
{
	struct folder *source = carriage.selection->folder;
	/* The server cannot make the loop walk 4,000 million UIDs. */
	size_t left = source->used;
	struct error error;
	uint32_t from;
	uint32_t to;

	left += imap_uid_map_count(&carriage.selection->map);
	for (; left > 0 && walk_next(&carriage.from, &from) && walk_next(&carriage.to, &to);
	     left--) {
		uint8_t state = folder_state(source, from);

		/* Another session may have been quicker, and its view stands. */
		if (state == MESSAGE_UNKNOWN ||
		    (carriage.folder != NULL &&
		     folder_state(carriage.folder, to) != MESSAGE_UNKNOWN))
			continue;
		if (committed)
			folder_set_state(carriage.folder, to, state);
		else
			store_message_copy(source->mailbox, from, carriage.mailbox, to, &error);
	}
}

/* RFC 4315 3: COPYUID uidvalidity source-uids new-uids. What is not carried is rendered anew. */
static void carry(struct task *task, const struct imap_response *response)
{
	struct account *account = task_account(task);
	struct store *store = store_user_store(account->store_user);
	struct imap_scan scan = imap_scan_start(response->code_arguments);
	struct carriage carriage = {.selection = task_selection(task)};
	struct slice name = buf_slice(&task->target);
	struct error error;
	uint32_t uidvalidity;
	bool carried = false;

	if (!slice_is(response->code, "COPYUID") || !imap_scan_u32(&scan, &uidvalidity) ||
	    !imap_scan_space(&scan) || !imap_scan_atom(&scan, &carriage.from.rest) ||
	    !imap_scan_space(&scan) || !imap_scan_atom(&scan, &carriage.to.rest))
		return;
	carriage.folder = folder_find(account, name, uidvalidity);
	carriage.mailbox = store_mailbox_open(account->store_user, account->user->mailstore, name,
					      uidvalidity, &error);
	if (carriage.mailbox != NULL) {
		store_begin(store);
		carry_each(carriage, false);
		carried = store_commit(store, &error);
	}
	if (!carried)
		log_warning("user %s: cannot carry views along: %s", account->user->name,
			    error.text);
	else if (carriage.folder != NULL)
		carry_each(carriage, true);
	store_mailbox_unref(carriage.mailbox);
}

static bool on_response(struct task *task, const struct imap_response *response)
{
	carry(task, response);
	return false;
}

static void on_copied(void *context, const struct imap_response *result)
{
	carry(context, result);
	task_finish_as(context, result);
}

static void start(struct task *task)
{
	const struct imap_command *command = &task->command->parsed;
	struct imap_scan scan = imap_scan_start(command->arguments);
	struct buf text = {0};
	struct slice set;

	if (!imap_scan_atom(&scan, &set) || !imap_scan_space(&scan) ||
	    !imap_scan_mailbox(&scan, session_speaks_utf8(task->session), &task->target))
		task_finish(task, "BAD Expected messages and a mailbox name");
	else if (selection_write_command(task_selection(task), command, set,
					 slice_skip(command->arguments, set.len), &text))
		task_send(task, &text, on_copied, task);
	else
		task_finish(task, "OK No messages are saved");
	buf_free(&text);
}

void handle_copy(struct session *session, struct command *command)
{
	static const struct task_ops ops = {.start = start, .response = on_response};

	task_new(session, command, &ops, sizeof(struct task));
}
