/* Converting UIDVALIDITY by the offset that the store keeps for each mailbox. */
#include "proxy/imapd/uidvalidity.h"

#include "store/mailbox.h"

static bool convert(struct session *session, struct slice mailbox, uint32_t *uidvalidity,
		    uint32_t (*apply)(uint32_t uidvalidity, uint32_t offset))
{
	struct account *account = session_account(session);
	struct error error;
	uint32_t offset;

	if (!store_mailbox_offset(account->store_user, account->user->mailstore, mailbox, &offset,
				  &error)) {
		log_error("user %s: %s", account->user->name, error.text);
		return false;
	}
	*uidvalidity = apply(*uidvalidity, offset);
	return true;
}

bool uidvalidity_to_client(struct session *session, struct slice mailbox, uint32_t *uidvalidity)
{
	return convert(session, mailbox, uidvalidity, store_uidvalidity_shown);
}

bool uidvalidity_to_server(struct session *session, struct slice mailbox, uint32_t *uidvalidity)
{
	return convert(session, mailbox, uidvalidity, store_uidvalidity_upstream);
}
