/* Messages that the server lists and does not send. The second refusal earns one a stand-in. */
#include "proxy/views/changes.h"
#include "proxy/views/loader/internal.h"

/* Begins somewhere else each time, since the server may be withholding that one too. */
uint32_t feed_choose_control(const struct feed *feed, const struct imap_uid_map *map,
			     const imap_uids *uids)
{
	static uint32_t turn;
	uint32_t count = imap_uid_map_count(map);
	uint32_t start = ++turn * UINT32_C(2654435761) >> 4;
	struct imap_seqset taken = {0};
	uint32_t chosen = 0;

	for (size_t i = 0; i < uids->count; i++)
		imap_seqset_add(&taken, uids->items[i]);
	for (uint32_t i = 0; i < count; i++) {
		uint32_t uid = imap_uid_map_uid(map, (start + i) % count + 1);

		if (uid == 0 || imap_seqset_has(&taken, uid))
			continue;
		chosen = uid;
		if (mailbox_state(feed->mailbox, uid) != MESSAGE_UNKNOWN)
			break;
	}
	imap_seqset_free(&taken);
	return chosen;
}

/* Mutt and mbsync leave at the first NO, so the count has to outlast their sessions. */
static bool was_withheld(struct mailbox *mailbox, uint32_t uid)
{
	struct error ignored;

	return mailbox_find(mailbox, uid)->withheld ||
	       store_withheld_find(mailbox->account->store_user, &mailbox->stored, uid, &ignored) ==
		       STORE_FOUND;
}

static void stand_in(struct load *load)
{
	load->withheld = true;
	load->original = buf_take(&load->header);
	load->size = load->original.len;
	load_queue(load);
}

void slot_withheld(struct slot *slot, const char *cause)
{
	struct load *load = slot->load;

	/* A stand-in has the header that the probe has brought. */
	if (load->sight == SIGHT_GLANCED && was_withheld(load->mailbox, load->uid)) {
		load_probe_again(load);
		return;
	}
	/* A UID that has been shown keeps its view, and waits until the server relents. */
	if (load->former.id == 0 && was_withheld(load->mailbox, load->uid)) {
		log_warning("user %s: UID %u gets a stand-in: %s",
			    load->loader->account->user->name, load->uid, cause);
		stand_in(load);
		return;
	}
	if (load->former.id == 0)
		mailbox_set_withheld(load->mailbox, load->uid);
	slot_fail(slot, cause);
}
