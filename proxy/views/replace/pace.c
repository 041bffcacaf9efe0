/* Whether a mailbox's messages can be replaced, and when it is time to look. */
#include "proxy/views/replace/internal.h"

#define SECOND UINT64_C(1000)

struct ability_write {
	struct write write;
	struct store_mailbox mailbox;
	enum store_replacing ability;
};

static bool run_ability(struct write *write, struct store_user *user, struct error *error_r)
{
	struct ability_write *own = (struct ability_write *)write;

	return store_replacing_set(user, &own->mailbox, own->ability, error_r);
}

void pace_set_ability(struct mailbox *mailbox, enum store_replacing ability)
{
	static const struct write_ops ops = {"record a mailbox's access", run_ability, NULL, false};
	struct ability_write *own;

	if (mailbox->replacing.ability == ability ||
	    mailbox->replacing.ability == STORE_REPLACING_FAILED)
		return;
	mailbox->replacing.ability = ability;
	own = write_new(mailbox->account, &ops, sizeof(*own));
	own->mailbox = mailbox->stored;
	own->ability = ability;
	write_submit(&own->write, NULL, NULL);
}

/*
 * Without UIDPLUS, EXPUNGE would also take what the user has marked. At Gmail a copy into the same
 * label is no new message, and an expunge may delete it from every label. \All is virtual: a copy
 * would land in one real mailbox, and the expunge hit another. That is kept for good, since not
 * every lender knows the roles.
 */
void replace_note_access(struct mailbox *mailbox, enum replace_access access, unsigned offers)
{
	if ((mailbox->roles & ROLE_ALL) != 0)
		pace_set_ability(mailbox, STORE_REPLACING_FAILED);
	else if (access == REPLACE_READ_ONLY || (offers & IMAP_CAP_UIDPLUS) == 0 ||
		 (offers & IMAP_CAP_GMAIL) != 0)
		pace_set_ability(mailbox, STORE_REPLACING_IMPOSSIBLE);
	else if (access == REPLACE_WRITABLE)
		pace_set_ability(mailbox, STORE_REPLACING_POSSIBLE);
	else if (mailbox->replacing.ability == STORE_REPLACING_UNKNOWN)
		pace_set_ability(mailbox, STORE_REPLACING_UNTRIED);
}

bool replace_is_possible(const struct mailbox *mailbox)
{
	return mailbox->account->user->replace_messages &&
	       mailbox->replacing.ability == STORE_REPLACING_POSSIBLE;
}

bool pace_allows_survey(const struct mailbox *mailbox, enum replace_occasion occasion)
{
	const struct mailbox_replacing *replacing = &mailbox->replacing;
	const struct config_user *user = mailbox->account->user;
	unsigned int interval = REPLACE_WITHHELD_INTERVAL;

	if (mailbox->undecryptable == 0 || !user->replace_messages ||
	    replacing->ability > STORE_REPLACING_POSSIBLE)
		return false;
	if (user->keyring.engine == KEYRING_GNUPG && occasion == REPLACE_ON_IDLE)
		interval = REPLACE_IDLE_INTERVAL;
	else if (user->keyring.engine == KEYRING_GNUPG)
		interval = occasion == REPLACE_ON_POLL ? REPLACE_POLL_INTERVAL : 0;
	return replacing->surveyed_at == 0 ||
	       replace_now(mailbox) >= replacing->surveyed_at + interval * SECOND;
}

bool replace_is_due(const struct mailbox *mailbox, bool writable, enum replace_occasion occasion)
{
	const struct mailbox_replacing *replacing = &mailbox->replacing;

	if (replacing->is_running || replace_now(mailbox) < replacing->paused_until ||
	    (!writable && replace_is_possible(mailbox)))
		return false;
	return !replacing->has_read_orders || (writable && pace_allows_survey(mailbox, occasion));
}

void pace_end_run(struct mailbox *mailbox, bool has_failed, bool has_work_left)
{
	struct mailbox_replacing *replacing = &mailbox->replacing;

	if (has_failed || has_work_left) {
		replacing->has_read_orders = false;
		replacing->surveyed_at = 0;
	}
	replacing->pause = has_failed ? MIN_OF(MAX_OF(2 * replacing->pause, REPLACE_FIRST_PAUSE),
					       REPLACE_LONGEST_PAUSE)
				      : 0;
	replacing->paused_until = replace_time_in(mailbox, replacing->pause);
}

void replace_watch(struct mailbox *mailbox, struct replace_idler *idler)
{
	list_append(&mailbox->replacing.idlers, &idler->link);
}

static void wake_idlers(struct mailbox *mailbox)
{
	LIST_EACH (link, &mailbox->replacing.idlers) {
		struct replace_idler *idler = CONTAINER_OF(link, struct replace_idler, link);

		idler->wake(idler);
	}
}

void replace_tick(struct account *account)
{
	LIST_EACH (link, &account->mailboxes) {
		struct mailbox *mailbox = CONTAINER_OF(link, struct mailbox, link);

		if (replace_is_due(mailbox, true, REPLACE_ON_IDLE))
			wake_idlers(mailbox);
	}
}

void replace_note_news(struct account *account)
{
	LIST_EACH (link, &account->mailboxes) {
		struct mailbox_replacing *replacing =
			&CONTAINER_OF(link, struct mailbox, link)->replacing;

		replacing->has_read_orders = false;
		replacing->surveyed_at = replacing->paused_until = replacing->keyless_until = 0;
	}
}
