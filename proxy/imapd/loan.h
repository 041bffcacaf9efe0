/*
 * Lends a task's connection to the replacing of views (views/replace/replace.h). Only a command
 * during which expunges may be reported can do so: NOOP, CHECK and IDLE, and SELECT before it is
 * sent. The loan is the task's `loan`, and takes the server's responses while it has the
 * connection.
 */
#ifndef PROXY_IMAPD_LOAN_H
#define PROXY_IMAPD_LOAN_H

#include "proxy/imapd/task.h"
#include "proxy/views/replace/replace.h"

struct loan;

typedef void loan_callback(struct task *task);

/* Tells the selected mailbox what this session may do with it. */
void loan_note_access(struct session *session, bool examined);

bool loan_is_due(const struct session *session, enum replace_occasion occasion);
/*
 * For the selected mailbox. If there is work, `wanted` is called, and has to lead to loan_grant().
 * `over` follows in any case. Both are called within session_run(), and never from this call.
 */
void loan_start(struct task *task, enum replace_occasion occasion, loan_callback *wanted,
		loan_callback *over);
/* No command of the task's is under way. */
void loan_grant(struct task *task);
/* Has it end with the message in hand. */
void loan_recall(struct task *task);
/* Whether `over` is yet to be called. */
bool loan_is_running(const struct task *task);

/*
 * For the mailbox in the task's `target`, which a SELECT or EXAMINE is about to open. It is opened
 * once before, unseen, so that the client's first look already shows the result. False, with no
 * callback, if nothing is due.
 */
bool loan_before_opening(struct task *task, loan_callback *over);

/* The rest is for task.c and inbound.c. NULL is allowed. */

void loan_run(struct loan *loan);
/* The longest literal to gather of a FETCH response; 0 unless the loan has the connection. */
size_t loan_max_literal(const struct loan *loan);
bool loan_take(struct loan *loan, const struct imap_response *response);
void loan_free(struct loan *loan);

#endif
