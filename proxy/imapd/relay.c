/* Relaying a command. It goes upstream labelled with the client's tag. */
#include "proxy/imapd/relay.h"

#include "proxy/imapd/reply.h"
#include "proxy/imapd/session_parts.h"

static void on_result(void *context, const struct imap_response *result)
{
	struct session *session = context;
	struct buf text = {0};

	reply_translate_status(session, result, &text);
	reply_result(session, imap_upstream_label(session_upstream(session), result->tag),
		     buf_slice(&text));
	buf_free(&text);
}

void relay_command_as(struct session *session, struct command *command, struct buf *text)
{
	imap_upstream_send(session_upstream(session), text, command->parsed.tag, on_result,
			   session);
	command_free(command);
}

void relay_command(struct session *session, struct command *command)
{
	struct buf text = {0};

	buf_add(&text, command->parsed.untagged);
	relay_command_as(session, command, &text);
}

bool relay_is_under_way(const struct session *session)
{
	return !session_server_is_idle(session);
}
