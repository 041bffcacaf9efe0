/* Open mailboxes. Their entries mirror the store's places. */
#include "proxy/views/mailbox.h"

#include "proxy/views/loader/loader.h"

/* The entry that holds `uid`, or else the free one where it belongs. */
static struct mailbox_entry *entry_of(const struct mailbox *mailbox, uint32_t uid)
{
	size_t mask = mailbox->capacity - 1;
	size_t index = (size_t)((uid * UINT64_C(0x9e3779b97f4a7c15)) >> 32) & mask;

	while (mailbox->entries[index].uid != uid && mailbox->entries[index].uid != 0)
		index = (index + 1) & mask;
	return &mailbox->entries[index];
}

static bool is_live(const struct mailbox_entry *entry)
{
	return !entry->expunged &&
	       (entry->state != MESSAGE_UNKNOWN || entry->view != 0 || entry->load != NULL ||
		entry->worker_deaths > 0 || entry->gpg_was_late || entry->withheld);
}

/* Makes room for half as many again as are live, and drops the entries that were forgotten. */
static void rebuild(struct mailbox *mailbox)
{
	struct mailbox_entry *old = mailbox->entries;
	size_t old_capacity = mailbox->capacity;

	mailbox->used = 0;
	for (size_t i = 0; i < old_capacity; i++)
		mailbox->used += is_live(&old[i]);
	for (mailbox->capacity = 16; mailbox->capacity < mailbox->used * 2;)
		mailbox->capacity *= 2;
	mailbox->entries = xcalloc(mailbox->capacity, sizeof(*old));
	for (size_t i = 0; i < old_capacity; i++) {
		if (is_live(&old[i]))
			*entry_of(mailbox, old[i].uid) = old[i];
	}
	free(old);
}

const struct mailbox_entry *mailbox_find(const struct mailbox *mailbox, uint32_t uid)
{
	return entry_of(mailbox, uid);
}

struct mailbox_entry *mailbox_claim(struct mailbox *mailbox, uint32_t uid)
{
	struct mailbox_entry *entry = entry_of(mailbox, uid);

	if (entry->uid != 0)
		return entry;
	if (mailbox->used >= mailbox->capacity / 4 * 3) {
		rebuild(mailbox);
		entry = entry_of(mailbox, uid);
	}
	mailbox->used++;
	entry->uid = uid;
	return entry;
}

static void set_entry(struct mailbox *mailbox, struct mailbox_entry *entry, uint8_t state,
		      int64_t view)
{
	mailbox->rendered -= message_is_rendered(entry->state);
	mailbox->rendered += message_is_rendered(state);
	mailbox->undecryptable -= message_status(entry->state) == VIEW_UNDECRYPTABLE;
	mailbox->undecryptable += message_status(state) == VIEW_UNDECRYPTABLE;
	/* Its key may have come while it was being rendered. */
	if (message_status(state) == VIEW_UNDECRYPTABLE && state != entry->state)
		mailbox->replacing.surveyed_at = 0;
	*entry = (struct mailbox_entry){
		.uid = entry->uid, .state = state, .view = view, .load = entry->load};
}

void mailbox_set_place(struct mailbox *mailbox, const struct store_place *place)
{
	struct mailbox_entry *entry = mailbox_claim(mailbox, place->uid);
	bool gains_view = message_is_rendered(place->state) && place->state != entry->state;
	bool is_known = place->state == MESSAGE_ORDINARY || message_is_rendered(place->state);

	set_entry(mailbox, entry, is_known ? place->state : MESSAGE_UNKNOWN, place->view);
	if (!gains_view)
		return;
	LIST_EACH (link, &mailbox->watchers) {
		struct mailbox_watcher *watcher = CONTAINER_OF(link, struct mailbox_watcher, link);

		watcher->rendered(watcher, place->uid);
	}
}

void mailbox_watch(struct mailbox *mailbox, struct mailbox_watcher *watcher)
{
	list_append(&mailbox->watchers, &watcher->link);
}

static bool take_place(const struct store_place *place, void *context)
{
	if (place->uid != 0)
		mailbox_set_place(context, place);
	return true;
}

static bool take_new_place(const struct store_place *place, void *context)
{
	const struct mailbox_entry *entry = mailbox_find(context, place->uid);

	return entry->state != MESSAGE_UNKNOWN || entry->view != 0 || entry->load != NULL ||
	       take_place(place, context);
}

void mailbox_catch_up(struct mailbox *mailbox, uint32_t first, uint32_t last)
{
	struct error ignored;

	store_place_each(mailbox->account->store_user, &mailbox->stored, first, last,
			 take_new_place, mailbox, &ignored);
}

static struct mailbox *find_open(struct account *account, const struct store_mailbox *stored)
{
	LIST_EACH (link, &account->mailboxes) {
		struct mailbox *mailbox = CONTAINER_OF(link, struct mailbox, link);

		if (mailbox->stored.id == stored->id && mailbox->stored.offset == stored->offset)
			return mailbox;
	}
	return NULL;
}

static struct mailbox *read_mailbox(struct account *account, const struct store_mailbox *stored,
				    struct error *error_r)
{
	struct mailbox *mailbox = xcalloc(1, sizeof(*mailbox));

	mailbox->references = 1;
	mailbox->account = account_ref(account);
	mailbox->stored = *stored;
	list_init(&mailbox->watchers);
	list_init(&mailbox->replacing.idlers);
	list_append(&account->mailboxes, &mailbox->link);
	rebuild(mailbox);
	if (store_place_each(account->store_user, stored, 1, UINT32_MAX, take_place, mailbox,
			     error_r) &&
	    store_replacing_get(account->store_user, stored, &mailbox->replacing.ability,
				error_r) &&
	    store_mailbox_memo(account->store_user, stored, &mailbox->memo, error_r))
		return mailbox;
	mailbox_close(mailbox);
	return NULL;
}

enum store_result mailbox_open(struct account *account, struct slice name, uint32_t uidvalidity,
			       struct mailbox **mailbox_r, struct error *error_r)
{
	struct store_mailbox stored;
	enum store_result found = store_mailbox_find(account->store_user, account->user->mailstore,
						     name, uidvalidity, &stored, error_r);
	struct mailbox *open = found == STORE_FOUND ? find_open(account, &stored) : NULL;

	*mailbox_r = NULL;
	if (found != STORE_FOUND)
		return found;
	*mailbox_r = open != NULL ? mailbox_ref(open) : read_mailbox(account, &stored, error_r);
	if (*mailbox_r == NULL)
		return STORE_FAILED;
	(*mailbox_r)->roles = roles_of(&account->roles, name);
	return STORE_FOUND;
}

struct mailbox *mailbox_ref(struct mailbox *mailbox)
{
	mailbox->references++;
	return mailbox;
}

void mailbox_close(struct mailbox *mailbox)
{
	if (mailbox == NULL || --mailbox->references > 0)
		return;
	list_remove(&mailbox->link);
	/* The account may end with it. */
	loader_flush(mailbox->account->loader);
	account_unref(mailbox->account);
	buf_free(&mailbox->memo);
	ARRAY_FREE(&mailbox->unwritten);
	free(mailbox->entries);
	free(mailbox);
}

uint32_t mailbox_uidvalidity(const struct mailbox *mailbox)
{
	return store_uidvalidity_shown(mailbox->stored.uidvalidity, mailbox->stored.offset);
}

bool mailbox_is_stale(const struct mailbox *mailbox)
{
	struct error ignored;

	return store_mailbox_current(mailbox->account->store_user, &mailbox->stored, &ignored) ==
	       STORE_MISSING;
}

/*
 * A session that has yet to hear of the expunge may have relayed a FETCH of the message, and the
 * server may still answer it. So ordinary mail stays ordinary until its room is needed.
 */
static void drop_entry(struct mailbox *mailbox, struct mailbox_entry *entry, view_ids *views)
{
	if (entry->uid == 0)
		return;
	if (entry->load != NULL)
		load_lose_message(entry->load);
	if (message_is_rendered(entry->state))
		*ARRAY_PUSH(views) = entry->view;
	if (entry->state == MESSAGE_ORDINARY)
		entry->expunged = true;
	else
		set_entry(mailbox, entry, MESSAGE_UNKNOWN, 0);
}

void mailbox_drop(struct mailbox *mailbox, const struct imap_seqset *uids, view_ids *views)
{
	if (imap_seqset_size(uids) > mailbox->capacity) {
		for (size_t i = 0; i < mailbox->capacity; i++) {
			if (imap_seqset_has(uids, mailbox->entries[i].uid))
				drop_entry(mailbox, &mailbox->entries[i], views);
		}
		return;
	}
	for (size_t i = 0; i < uids->ranges.count; i++) {
		struct imap_range range = uids->ranges.items[i];

		for (uint64_t uid = range.first; uid <= range.last; uid++)
			drop_entry(mailbox, entry_of(mailbox, (uint32_t)uid), views);
	}
}
