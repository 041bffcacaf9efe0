/* The table of commands. One that is not in it never reaches the server. */
#include "proxy/imapd/dispatch.h"

#include "proxy/imapd/handlers.h"
#include "proxy/imapd/limits.h"
#include "proxy/imapd/session_parts.h"

#define BEFORE_LOGIN SESSION_NOT_AUTHENTICATED
#define SELECTED SESSION_SELECTED
#define LOGGED_IN (SESSION_AUTHENTICATED | SESSION_SELECTED)
#define ALWAYS (BEFORE_LOGIN | LOGGED_IN)

enum {
	MAY_HAVE_UID = 1 << 0,
	/* It depends on keys or on UIDVALIDITY, which another process may just have changed. */
	READS_STORE = 1 << 1,
};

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
	{"CHECK", SELECTED, READS_STORE, handle_poll},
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
	{"CREATE", LOGGED_IN, 0, handle_create},
	{"SUBSCRIBE", LOGGED_IN, 0, relay_command},
	{"UNSUBSCRIBE", LOGGED_IN, 0, relay_command},
	{"LSUB", LOGGED_IN, 0, relay_command},
	{"XLIST", LOGGED_IN, 0, relay_command},
	{"NAMESPACE", LOGGED_IN, 0, relay_command},
	{"GETQUOTA", LOGGED_IN, 0, relay_command},
	{"GETQUOTAROOT", LOGGED_IN, 0, relay_command},
	{"SETQUOTA", LOGGED_IN, 0, relay_command},
	{"GETACL", LOGGED_IN, 0, relay_command},
	{"SETACL", LOGGED_IN, 0, relay_command},
	{"DELETEACL", LOGGED_IN, 0, relay_command},
	{"LISTRIGHTS", LOGGED_IN, 0, relay_command},
	{"MYRIGHTS", LOGGED_IN, 0, relay_command},

	{"CAPABILITY", ALWAYS, 0, handle_capability},
	{"NOOP", ALWAYS, READS_STORE, handle_noop},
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
	if ((rule->states & session_state(session)) != 0)
		return NULL;
	if (session_state(session) == SESSION_NOT_AUTHENTICATED)
		return "Log in first";
	return rule->states == BEFORE_LOGIN ? "Already logged in" : "No mailbox is selected";
}

static void reject(struct dispatch *dispatch, struct command *command, const char *complaint)
{
	struct session *session = dispatch->session;

	if (session_state(session) == SESSION_NOT_AUTHENTICATED &&
	    ++dispatch->mistakes > SESSION_MAX_LOGIN_MISTAKES)
		session_end(session, "Too many bad commands");
	task_answer(session, command, "BAD %s", complaint);
}

static void dispatch_command(struct dispatch *dispatch, struct command *command)
{
	struct session *session = dispatch->session;
	const struct rule *rule = find_rule(&command->parsed);
	const char *complaint = objection(session, &command->parsed, rule);
	bool is_allowed = rule != NULL && complaint == NULL;

	command->name = rule != NULL ? rule->name : "unknown command";
	if (is_allowed && (rule->traits & READS_STORE) != 0 && !dispatch->store_polled) {
		session_poll_store(session);
		dispatch->store_polled = true;
	}
	session_check_access(session);
	if (session_has_ended(session))
		command_free(command);
	else if (is_allowed)
		rule->handler(session, command);
	else
		reject(dispatch, command, complaint);
}

/* Whether the server, if there is one, takes another command and has no more than `most`. */
static bool server_has_room(const struct session *session, size_t most)
{
	struct imap_upstream *upstream = session_upstream(session);

	return upstream == NULL ||
	       (imap_upstream_pending(upstream) <= most && !imap_upstream_is_congested(upstream));
}

bool dispatch_run(struct dispatch *dispatch)
{
	struct session *session = dispatch->session;
	struct command *command;
	bool moved = false;

	/* A full pipeline is refilled in one write, not a command at a time. */
	if (!server_has_room(session, SESSION_MAX_PIPELINE / 2))
		return false;
	/* The queued commands have all arrived already, so one look serves them all. */
	dispatch->store_polled = false;
	while (server_has_room(session, SESSION_MAX_PIPELINE - 1) &&
	       (command = session_take_command(session)) != NULL) {
		dispatch_command(dispatch, command);
		moved = true;
	}
	return moved;
}
