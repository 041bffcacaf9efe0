/*
 * A command that the proxy works on itself. A session has one task at most. It starts once the
 * server has answered all that was relayed before it, and later commands wait until it finishes.
 *
 * A task is embedded at the start of its handler's own structure. Its operations are called within
 * session_run(), and none but the last two once it has finished. Any may be NULL.
 *
 * While the client's command lacks "UID", the task must send no command that has it: the server
 * could then report an EXPUNGE, which the client may not be told (RFC 9051 7.5.1). So both sides
 * always number the messages alike.
 */
#ifndef PROXY_IMAPD_TASK_H
#define PROXY_IMAPD_TASK_H

#include "proxy/imapd/command.h"
#include "proxy/imapd/news.h"
#include "proxy/imapd/session.h"

struct loan;
struct supply;
struct task;

enum task_route {
	TASK_ROUTE_DEFAULT, /* streamed to the client if the message is ordinary, else gathered */
	TASK_ROUTE_GATHER,  /* gathered even so */
	TASK_ROUTE_WAIT,    /* the task has more to write first, and the session will run again */
};

struct task_ops {
	/* Before `start`, learn every message's UID. */
	bool needs_uids;
	/* Or ask what the mailboxes are for (views/roles.h). It starts even if that fails. */
	bool needs_roles;
	/* Before the result, ask the server for news (news.h), unless some has come anyway. */
	bool brings_news;
	/* Some of the server's results do not reach the client. Implied by `brings_news`. */
	bool hides_results;
	/* No client has sent its command, which has only a name. The result goes to nobody. */
	bool is_unasked;
	void (*start)(struct task *task);
	/* Called at each turn of the session after that, whether or not anything has happened. */
	void (*resume)(struct task *task);
	/* A FETCH response about this message begins. */
	enum task_route (*route)(struct task *task, uint32_t uid);
	/*
	 * A whole untagged response or continuation request. True takes it, and the client does not
	 * get it. If a FETCH response is not taken, the client gets its flags and no content.
	 */
	bool (*response)(struct task *task, const struct imap_response *response);
	/* A line from the client, without its end, after task_await_line(). */
	void (*line)(struct task *task, struct slice line);
	/* The result has just been written to the client. */
	void (*answered)(struct task *task);
	/* Releases what the handler added to the task, and cancels its jobs. */
	void (*free)(struct task *task);
};

enum task_phase {
	TASK_QUEUED,	     /* relayed commands are still under way */
	TASK_LEARNING_UIDS,  /* for `needs_uids` */
	TASK_LEARNING_ROLES, /* for `needs_roles` */
	TASK_RUNNING,
	TASK_AWAITING_LINE, /* running, and the client's next line is its own */
	TASK_FINISHED,	    /* its result waits for the server to answer what it has sent */
	TASK_ASKING_NEWS,   /* finished, and for `brings_news` or late keywords */
};

struct task {
	struct session *session;
	struct command *command;
	struct supply *supply; /* see supply.h; freed with the task */
	struct loan *loan;     /* see loan.h; so is this */
	/* A write to the store that has task_written() as its callback. The result waits for it. */
	struct write *write;
	/* The mailbox that APPENDUID and COPYUID will speak of, from imap_scan_mailbox(). */
	struct buf target;
	struct news news;

	/* The rest is task.c's own. */
	const struct task_ops *ops;
	enum task_phase phase;
	struct buf result;
	unsigned news_rounds;
	bool route_waits; /* `route` has last said TASK_ROUTE_WAIT */
};

/* Allocates `size` zeroed bytes with the task at their start. It owns `command`. */
void *task_new(struct session *session, struct command *command, const struct task_ops *ops,
	       size_t size);

/* Ends the task with "OK ...", "NO ..." or "BAD ...". Only the first result counts. */
void task_finish(struct task *task, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Ends it with the server's own result. It is an imap_upstream_done for the task. */
void task_finish_as(void *context, const struct imap_response *result);
/* Answers a command outright, in its turn, and frees it. */
void task_answer(struct session *session, struct command *command, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/*
 * Sends a command, as imap_upstream_send() does. `done` is called within session_run(), unless the
 * task has finished by then. There, as in `start`, `route` and `response`, the task may write whole
 * responses; elsewhere it asks session_may_write() first, and `resume` follows a no.
 */
void task_send(struct task *task, struct buf *text, imap_upstream_done *done, void *context);
void task_sendf(struct task *task, imap_upstream_done *done, void *context, const char *format, ...)
	__attribute__((format(printf, 4, 5)));
/* Sends the client's command as it stands, never in parts; `done` gets the task as its context. */
void task_forward(struct task *task, imap_upstream_done *done);
/* The same, and ends the task with the server's result. */
void task_relay(struct task *task);
/* Asks for the UIDs that the selection lacks, of which there are some. */
void task_ask_uids(struct task *task, imap_upstream_done *done);
/* Whether any of its commands is under way. */
bool task_is_asking(const struct task *task);
/* Answers the server's continuation request, which `response` has taken. */
void task_continue(struct task *task, struct slice line);

/* A `route` for a task that lets no FETCH response stream. */
enum task_route task_gather_all(struct task *task, uint32_t uid);

/* A write_callback for the task. It logs a failure, and runs the session. */
void task_written(void *context, const struct error *failure);

/* Sends the client a continuation request; `line` gets the answer. */
void task_await_line(struct task *task, struct slice prompt);

/* Both are false for NULL. */
bool task_is_running(const struct task *task);
bool task_awaits_line(const struct task *task);

static inline struct account *task_account(const struct task *task)
{
	return session_account(task->session);
}

static inline struct selection *task_selection(const struct task *task)
{
	return session_selection(task->session);
}

/* "UID " if the client's command has it, else "". */
static inline const char *task_uid_prefix(const struct task *task)
{
	return task->command->parsed.by_uid ? "UID " : "";
}

/* The rest is for the session's other parts. Only the first two need a task that is not NULL. */

/* Moves the task on, and frees it once it has answered. Returns whether another turn is due. */
bool task_run(struct task *task);
/* The line that it awaits. */
void task_take_line(struct task *task, struct slice line);
/* As the operations `route` and `response`. */
enum task_route task_route(struct task *task, uint32_t uid);
bool task_take_response(struct task *task, const struct imap_response *response);
/* The result of any command, its own or not. */
void task_see_result(struct task *task, const struct imap_response *result);
/* The server is gone, but the client is owed the result of a command that has been carried out. */
void task_give_result_now(struct task *task);
void task_free(struct task *task);

#endif
