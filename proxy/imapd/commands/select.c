/* Entering and leaving the selected state: SELECT, EXAMINE, CLOSE and UNSELECT. */
#include "imap/mailbox_name.h"
#include "imap/search/result.h"
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/loan.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/uidvalidity.h"

struct select_task {
	struct task task;
	struct slice parameters; /* what follows the name */
	struct buf result;	 /* the server's, which the client gets once the UIDs are known */
	/* What a client with QRESYNC remembers of the mailbox, or 0. */
	uint32_t known_uidvalidity;
	uint64_t known_modseq;
	bool recording; /* the store has not had this mailbox */
};

/*
 * Takes the result of the task's own UID SEARCH at once, since the mailbox may change before the
 * command ends. If the count is off even now, the UIDs are asked for when they are needed.
 */
static bool take_numbering(struct task *task, const struct imap_response *response)
{
	struct imap_seqset found = {0};

	if (session_state(task->session) != SESSION_SELECTED)
		return false;
	if (!slice_is(response->name, "SEARCH") && !slice_is(response->name, "ESEARCH"))
		return news_take_answer(task->session, response);
	if (imap_search_result_read(response, &found))
		imap_uid_map_learn_all(&task_selection(task)->map, &found);
	imap_seqset_free(&found);
	return true;
}

static void free_select(struct task *task)
{
	buf_free(&((struct select_task *)task)->result);
}

static bool count_may_be_cut(const struct session *session)
{
	return imap_count_may_be_cut(session_server_capabilities(session),
				     session_server_limits(session),
				     imap_uid_map_count(&session_selection(session)->map));
}

/* An ALERT is a dialog in most clients, so there is one in each run of the proxy. */
static void tell_of_window(struct session *session)
{
	struct account *account = session_account(session);
	uint32_t count = imap_uid_map_count(&session_selection(session)->map);

	if (!account->remote->told_of_window)
		log_warning("user %s: the server may be hiding mail older than a mailbox's newest "
			    "%u messages",
			    account->user->name, count);
	reply_line(
		session,
		"* OK %sThe server shows only the newest %u messages of a mailbox, so older mail "
		"may be hidden here; move some to another mailbox to see the rest",
		account->remote->told_of_window ? "" : "[ALERT] ", count);
	account->remote->told_of_window = true;
}

static void conclude(void *context, const struct imap_response *last)
{
	struct select_task *select = context;
	const struct session *session = select->task.session;
	struct selection *selection = task_selection(&select->task);
	struct imap_response result;

	(void)last;
	if (selection->map.unknown == 0)
		mailbox_prune(selection->mailbox, &selection->map, selection->uidnext,
			      imap_may_hide_older(session_server_capabilities(session),
						  session_server_limits(session)));
	late_keywords_stamp(selection);
	if (select->known_uidvalidity == mailbox_uidvalidity(selection->mailbox))
		late_keywords_recall(selection, select->known_modseq);
	imap_response_parse(buf_slice(&select->result), &result);
	task_finish_as(&select->task, &result);
}

static void refuse(struct select_task *select, const char *cause)
{
	task_finish(&select->task, "NO [UNAVAILABLE] %s", cause);
	session_end_selection(select->task.session);
}

static void learn_numbering(struct select_task *select)
{
	struct session *session = select->task.session;

	session_set_state(session, SESSION_SELECTED);
	loan_note_access(session, slice_is(select->task.command->parsed.name, "EXAMINE"));
	if (session_exceeds_limit(session))
		task_sendf(&select->task, conclude, select, "FETCH 1:* (UID)");
	else if (session_selection(session)->map.unknown > 0)
		task_sendf(&select->task, conclude, select, "UID SEARCH %sALL",
			   session_server_offers(session, IMAP_CAP_ESEARCH) ? "RETURN (ALL) " : "");
	else
		conclude(select, NULL);
}

static void open_mailbox(struct select_task *select)
{
	struct task *task = &select->task;
	struct selection *selection = task_selection(task);
	struct error error = {"The store cannot be written; see the proxy's log"};
	enum store_result opened = selection_open(selection, task_account(task), &error);
	bool was_recorded = select->recording;

	select->recording = opened == STORE_MISSING && !was_recorded;
	if (opened == STORE_FOUND)
		learn_numbering(select);
	else if (select->recording)
		task->write = mailbox_record(task_account(task), buf_slice(&selection->name),
					     selection->uidvalidity, task_written, task);
	else
		refuse(select, error.text);
}

static void resume_select(struct task *task)
{
	struct select_task *select = (struct select_task *)task;

	if (select->recording && task->write == NULL)
		open_mailbox(select);
}

static void on_selected(void *context, const struct imap_response *result)
{
	struct select_task *select = context;
	struct selection *selection = task_selection(&select->task);

	selection->read_only = slice_is(result->code, "READ-ONLY") ||
			       slice_is(select->task.command->parsed.name, "EXAMINE");
	buf_add(&select->result, result->whole);
	if (!imap_response_is_ok(result)) {
		task_finish_as(&select->task, result);
		session_end_selection(select->task.session);
	} else if (selection->uidvalidity == 0) {
		refuse(select, "the server gave no UIDVALIDITY");
	} else {
		if (count_may_be_cut(select->task.session))
			tell_of_window(select->task.session);
		open_mailbox(select);
	}
}

/* RFC 7162 3.2.5: the UIDVALIDITY that the client remembers has to become the server's. */
static bool translate_qresync(struct task *task, struct slice parameters, struct buf *text)
{
	size_t at = slice_find_nocase(parameters, SLICE("QRESYNC"));
	struct imap_scan scan = imap_scan_start(slice_skip(parameters, at));
	struct select_task *select = (struct select_task *)task;
	struct imap_scan modseq;
	uint32_t uidvalidity;

	if (at == SLICE_NONE || !imap_scan_word(&scan, "QRESYNC") || !imap_scan_space(&scan) ||
	    !imap_scan_char(&scan, '(') || !imap_scan_u32(&scan, &uidvalidity)) {
		buf_add(text, parameters);
		return true;
	}
	modseq = scan;
	if (imap_scan_space(&modseq) && imap_scan_u64(&modseq, &select->known_modseq))
		select->known_uidvalidity = uidvalidity;
	if (!uidvalidity_to_server(task->session, buf_slice(&task->target), &uidvalidity))
		return false;
	buf_add(text, slice_head(parameters, at));
	buf_printf(text, "QRESYNC (%u", uidvalidity);
	buf_add(text, scan.rest);
	return true;
}

static void send_select(struct task *task)
{
	const struct imap_command *command = &task->command->parsed;
	struct imap_scan scan = imap_scan_start(((struct select_task *)task)->parameters);
	struct buf text = {0};

	if (slice_find_nocase(scan.rest, SLICE("CONDSTORE")) != SLICE_NONE)
		session_enable(task->session, IMAP_CAP_CONDSTORE);
	buf_add(&text, slice_head(command->untagged, command->untagged.len - scan.rest.len));
	if (translate_qresync(task, scan.rest, &text)) {
		session_begin_selection(task->session, buf_slice(&task->target));
		task_send(task, &text, on_selected, task);
	} else {
		session_end_selection(task->session);
		task_finish(task, "NO [UNAVAILABLE] The store cannot be read");
	}
	buf_free(&text);
}

static void start_select(struct task *task)
{
	struct imap_scan scan = imap_scan_start(task->command->parsed.arguments);

	if (!imap_scan_mailbox(&scan, session_speaks_utf8(task->session), &task->target)) {
		task_finish(task, "BAD Expected a mailbox name");
		return;
	}
	((struct select_task *)task)->parameters = scan.rest;
	if (!loan_before_opening(task, send_select))
		send_select(task);
}

void handle_select(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.needs_roles = true,
		.start = start_select,
		.resume = resume_select,
		.response = take_numbering,
		.free = free_select,
	};

	task_new(session, command, &ops, sizeof(struct select_task));
}

struct close_task {
	struct task task;
	bool expunging; /* the client is told nothing more of the mailbox */
};

static void on_closed(void *context, const struct imap_response *result)
{
	struct close_task *close = context;

	if (imap_response_is_ok(result))
		session_end_selection(close->task.session);
	else if (close->expunging)
		session_end(close->task.session, "The server did not close the mailbox");
	task_finish_as(&close->task, result);
}

static void on_expunged(void *context, const struct imap_response *result)
{
	(void)result;
	task_forward(context, on_closed);
}

/*
 * CLOSE does not say what it expunges, and the store should not keep that. Nor will \Deleted tell:
 * without the right to expunge (RFC 4314 4) the messages stay, and so must their views.
 */
static void start_close(struct task *task)
{
	struct close_task *close = (struct close_task *)task;
	struct selection *selection = task_selection(task);

	close->expunging = slice_is(task->command->parsed.untagged, "CLOSE") &&
			   !selection->read_only && selection->mailbox->rendered > 0;
	if (close->expunging)
		task_sendf(task, on_expunged, task, "EXPUNGE");
	else
		task_forward(task, on_closed);
}

/* A client that is not told of the expunges must not get their MODSEQ either. */
static bool take_news(struct task *task, const struct imap_response *response)
{
	return ((struct close_task *)task)->expunging &&
	       (response->kind == IMAP_RESPONSE_DATA || slice_is(response->code, "HIGHESTMODSEQ"));
}

void handle_close(struct session *session, struct command *command)
{
	static const struct task_ops ops = {
		.start = start_close,
		.route = task_gather_all,
		.response = take_news,
	};

	task_new(session, command, &ops, sizeof(struct close_task));
}
