/* The table of commands. One that is not in it never reaches the server. */
#include "proxy/imapd/dispatch.h"

#include "proxy/auth/gate.h"
#include "proxy/imapd/handlers.h"
#include "proxy/imapd/limits.h"

#define BEFORE_LOGIN SESSION_NOT_AUTHENTICATED
#define SELECTED SESSION_SELECTED
#define LOGGED_IN (SESSION_AUTHENTICATED | SESSION_SELECTED)
#define ALWAYS (BEFORE_LOGIN | LOGGED_IN)

enum {
	MAY_HAVE_UID = 1 << 0,
	/* It depends on keys or on UIDVALIDITY, which another process may just have changed. */
	READS_STORE = 1 << 1,
};

static void relay(struct session *session, struct command *command)
{
	upstream_relay(session, command, NULL);
}

static const struct rule {
	const char *name;
	unsigned states;
	unsigned traits;
	session_handler *handler;
} rules[] = {
	{"FETCH", SELECTED, MAY_HAVE_UID | READS_STORE, handle_fetch},
	{"STORE", SELECTED, MAY_HAVE_UID, handle_store},
	{"SEARCH", SELECTED, MAY_HAVE_UID | READS_STORE, handle_search},
	{"SORT", SELECTED, MAY_HAVE_UID | READS_STORE, handle_sort},
	{"THREAD", SELECTED, MAY_HAVE_UID | READS_STORE, handle_thread},
	{"COPY", SELECTED, MAY_HAVE_UID | READS_STORE, handle_copy},
	{"MOVE", SELECTED, MAY_HAVE_UID | READS_STORE, handle_copy},
	{"EXPUNGE", SELECTED, MAY_HAVE_UID, handle_expunge},
	{"CHECK", SELECTED, 0, relay},
	{"CLOSE", SELECTED, 0, handle_close},
	{"UNSELECT", SELECTED, 0, handle_close},

	{"SELECT", LOGGED_IN, READS_STORE, handle_select},
	{"EXAMINE", LOGGED_IN, READS_STORE, handle_select},
	{"APPEND", LOGGED_IN, READS_STORE, handle_append},
	{"IDLE", LOGGED_IN, 0, handle_idle},
	{"ENABLE", LOGGED_IN, 0, handle_enable},
	{"RENAME", LOGGED_IN, 0, handle_rename},
	{"DELETE", LOGGED_IN, 0, handle_delete},
	{"STATUS", LOGGED_IN, 0, handle_status},
	{"LIST", LOGGED_IN, 0, handle_list},
	{"CREATE", LOGGED_IN, 0, relay},
	{"SUBSCRIBE", LOGGED_IN, 0, relay},
	{"UNSUBSCRIBE", LOGGED_IN, 0, relay},
	{"LSUB", LOGGED_IN, 0, relay},
	{"XLIST", LOGGED_IN, 0, relay},
	{"NAMESPACE", LOGGED_IN, 0, relay},
	{"GETQUOTA", LOGGED_IN, 0, relay},
	{"GETQUOTAROOT", LOGGED_IN, 0, relay},
	{"SETQUOTA", LOGGED_IN, 0, relay},
	{"GETACL", LOGGED_IN, 0, relay},
	{"SETACL", LOGGED_IN, 0, relay},
	{"DELETEACL", LOGGED_IN, 0, relay},
	{"LISTRIGHTS", LOGGED_IN, 0, relay},
	{"MYRIGHTS", LOGGED_IN, 0, relay},

	{"CAPABILITY", ALWAYS, 0, handle_capability},
	{"NOOP", ALWAYS, 0, handle_noop},
	{"ID", ALWAYS, 0, handle_id},
	{"LOGOUT", ALWAYS, 0, handle_logout},
	{"STARTTLS", BEFORE_LOGIN, 0, handle_starttls},
	{"LOGIN", BEFORE_LOGIN, 0, handle_login},
	{"AUTHENTICATE", BEFORE_LOGIN, 0, handle_login},
};

static const struct rule *find_rule(const struct imap_command *command)
{
	for (size_t i = 0; i < COUNT_OF(rules); i++) {
		if (slice_is(command->name, rules[i].name) &&
		    (!command->by_uid || (rules[i].traits & MAY_HAVE_UID) != 0))
			return &rules[i];
	}
	return NULL;
}

static const char *objection(const struct session *session, const struct imap_command *command,
			     const struct rule *rule)
{
	if (command->name.len == 0)
		return "Expected a tag and a command";
	if (rule == NULL)
		return "The command is unknown, or not offered through paperknife";
	if ((rule->states & session->state) != 0)
		return NULL;
	if (session->state == SESSION_NOT_AUTHENTICATED)
		return "Log in first";
	return rule->states == BEFORE_LOGIN ? "Already logged in" : "No mailbox is selected";
}

static void dispatch(struct session *session, struct command *command, bool *store_polled)
{
	const struct rule *rule = find_rule(&command->parsed);
	const char *complaint = objection(session, &command->parsed, rule);

	if (complaint == NULL && (rule->traits & READS_STORE) != 0 && !*store_polled) {
		gate_poll_store(session->client.gate);
		*store_polled = true;
	}
	if (complaint != NULL && session->state == SESSION_NOT_AUTHENTICATED &&
	    ++session->mistakes > SESSION_MAX_LOGIN_MISTAKES)
		session_end(session, "Too many bad commands");
	else if (session->client.dismissal != NULL)
		session_end(session, session->client.dismissal);
	else if (session->store_changed)
		session_check_uidvalidity(session);

	if (session_has_ended(session))
		command_free(command);
	else if (complaint != NULL)
		task_answer(session, command, "BAD %s", complaint);
	else
		rule->handler(session, command);
}

static bool may_dispatch(struct session *session)
{
	struct conn *upstream = session->upstream.conn;

	return session->intake.queued > 0 && session->task == NULL && !session_has_ended(session) &&
	       session->client.gate->state == GATE_OPEN &&
	       session->upstream.request_count < SESSION_MAX_PIPELINE &&
	       session->upstream.sending == NULL &&
	       (upstream == NULL || !conn_is_congested(upstream));
}

bool dispatch_run(struct session *session)
{
	/* The queued commands have all arrived already, so one look serves them all. */
	bool store_polled = false;
	bool moved = false;

	/* A full pipeline is refilled in one write, not a command at a time. */
	if (session->upstream.request_count > SESSION_MAX_PIPELINE / 2)
		return false;
	for (; may_dispatch(session); moved = true)
		dispatch(session, intake_take(&session->intake), &store_polled);
	return moved;
}
