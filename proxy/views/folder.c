/* Open folders. The states mirror the store, so that relaying a message needs no query. */
#include "proxy/views/folder.h"

#include "store/message.h"
#include "util/log.h"

struct folder_entry {
	uint32_t uid; /* 0 in a free slot */
	uint8_t state;
	uint8_t casualties;
	uint8_t reason;
	bool late : 1;
	bool expunged : 1;
};

/* The slot that holds `uid`, or else the free one where it belongs. */
static struct folder_entry *slot_of(const struct folder *folder, uint32_t uid)
{
	size_t mask = folder->capacity - 1;
	size_t index = (size_t)((uid * UINT64_C(0x9e3779b97f4a7c15)) >> 32) & mask;

	while (folder->entries[index].uid != uid && folder->entries[index].uid != 0)
		index = (index + 1) & mask;
	return &folder->entries[index];
}

static bool is_live(const struct folder_entry *entry)
{
	return !entry->expunged &&
	       (entry->state != MESSAGE_UNKNOWN || entry->casualties > 0 || entry->late);
}

/* Makes room for half as many again as are live, and drops the entries that were forgotten. */
static void rebuild(struct folder *folder)
{
	struct folder_entry *old = folder->entries;
	size_t old_capacity = folder->capacity;

	folder->used = 0;
	for (size_t i = 0; i < old_capacity; i++)
		folder->used += is_live(&old[i]);
	for (folder->capacity = 16; folder->capacity < folder->used * 2;)
		folder->capacity *= 2;
	folder->entries = xcalloc(folder->capacity, sizeof(*old));
	for (size_t i = 0; i < old_capacity; i++) {
		if (is_live(&old[i]))
			*slot_of(folder, old[i].uid) = old[i];
	}
	free(old);
}

static struct folder_entry *claim(struct folder *folder, uint32_t uid)
{
	struct folder_entry *entry;

	if (folder->used >= folder->capacity / 4 * 3)
		rebuild(folder);
	entry = slot_of(folder, uid);
	folder->used += entry->uid == 0;
	entry->uid = uid;
	return entry;
}

uint8_t folder_state(const struct folder *folder, uint32_t uid)
{
	return slot_of(folder, uid)->state;
}

static void set_state(struct folder *folder, struct folder_entry *entry, uint8_t state)
{
	folder->rendered -= message_is_rendered(entry->state);
	folder->rendered += message_is_rendered(state);
	*entry = (struct folder_entry){.uid = entry->uid, .state = state};
}

void folder_set_state(struct folder *folder, uint32_t uid, uint8_t state)
{
	if (uid != 0)
		set_state(folder, claim(folder, uid), state);
}

unsigned int folder_casualties(const struct folder *folder, uint32_t uid,
			       enum view_reason *reason_r)
{
	const struct folder_entry *entry = slot_of(folder, uid);

	*reason_r = entry->reason;
	return entry->casualties;
}

void folder_add_casualty(struct folder *folder, uint32_t uid, enum view_reason reason)
{
	struct folder_entry *entry = claim(folder, uid);

	if (entry->casualties < UINT8_MAX)
		entry->casualties++;
	entry->reason = (uint8_t)reason;
}

bool folder_mark_late(struct folder *folder, uint32_t uid)
{
	struct folder_entry *entry = claim(folder, uid);
	bool was_late = entry->late;

	entry->late = true;
	return was_late;
}

static bool load_state(const struct store_message *message, void *context)
{
	if (message->state == MESSAGE_ORDINARY || message_is_rendered(message->state))
		folder_set_state(context, message->uid, message->state);
	return true;
}

struct folder *folder_find(struct account *account, struct slice name, uint32_t uidvalidity)
{
	struct error error;

	LIST_EACH (link, &account->folders) {
		struct folder *folder = CONTAINER_OF(link, struct folder, link);

		if (folder->uidvalidity == uidvalidity &&
		    slice_equal(buf_slice(&folder->name), name) &&
		    store_mailbox_current(folder->mailbox, &error) == STORE_FOUND)
			return folder;
	}
	return NULL;
}

struct folder *folder_open(struct account *account, struct slice name, uint32_t uidvalidity,
			   struct error *error_r)
{
	struct folder *folder = folder_find(account, name, uidvalidity);

	if (folder != NULL) {
		folder->references++;
		return folder;
	}
	folder = xcalloc(1, sizeof(*folder));
	folder->references = 1;
	folder->account = account;
	folder->uidvalidity = uidvalidity;
	buf_add(&folder->name, name);
	list_append(&account->folders, &folder->link);
	rebuild(folder);
	folder->mailbox = store_mailbox_open(account->store_user, account->user->mailstore, name,
					     uidvalidity, error_r);
	if (folder->mailbox != NULL &&
	    store_message_each(folder->mailbox, 1, UINT32_MAX, 0, load_state, folder, error_r))
		return folder;
	folder_close(folder);
	return NULL;
}

void folder_close(struct folder *folder)
{
	if (folder == NULL || --folder->references > 0)
		return;
	list_remove(&folder->link);
	store_mailbox_unref(folder->mailbox);
	buf_free(&folder->name);
	free(folder->entries);
	free(folder);
}

void folder_unlist_all(struct account *account)
{
	LIST_EACH (link, &account->folders)
		list_remove(link);
}

/*
 * A session that has yet to hear of the expunge may have relayed a FETCH of the message, and the
 * server may still answer it. So ordinary mail stays ordinary until its room is needed.
 */
static void forget_state(struct folder *folder, struct folder_entry *entry)
{
	if (entry->state == MESSAGE_ORDINARY)
		entry->expunged = true;
	else
		set_state(folder, entry, MESSAGE_UNKNOWN);
}

static void forget_states(struct folder *folder, const struct imap_seqset *uids)
{
	if (imap_seqset_size(uids) > folder->capacity) {
		for (size_t i = 0; i < folder->capacity; i++) {
			if (imap_seqset_has(uids, folder->entries[i].uid))
				forget_state(folder, &folder->entries[i]);
		}
		return;
	}
	for (size_t i = 0; i < uids->ranges.count; i++) {
		struct imap_range range = uids->ranges.items[i];

		for (uint64_t uid = range.first; uid <= range.last; uid++)
			forget_state(folder, slot_of(folder, (uint32_t)uid));
	}
}

void folder_forget(struct folder *folder, const struct imap_seqset *uids)
{
	struct store *store = store_user_store(folder->account->store_user);
	struct error error;

	if (imap_seqset_is_empty(uids))
		return;
	if (folder->rendered > 0)
		expunged_keep(&folder->account->expunged, folder->mailbox, uids);
	forget_states(folder, uids);
	store_begin(store);
	for (size_t i = 0; i < uids->ranges.count; i++) {
		store_message_forget(folder->mailbox, uids->ranges.items[i].first,
				     uids->ranges.items[i].last, &error);
	}
	if (!store_commit(store, &error))
		log_warning("cannot drop expunged mail from the store: %s", error.text);
}

/* Adds the whole run of unused UIDs round `uid`, so that one statement clears it. */
static void add_gap(struct imap_seqset *gone, const struct imap_uid_map *map, uint32_t uid,
		    uint32_t last)
{
	uint32_t below = imap_uid_map_count_below(map, uid);
	uint32_t next = imap_uid_map_uid(map, below + 1);

	if (next != uid) {
		imap_seqset_add_range(gone, imap_uid_map_uid(map, below) + 1,
				      next != 0 ? MIN_OF(next - 1, last) : last);
	}
}

void folder_prune(struct folder *folder, const struct imap_uid_map *map, uint32_t last)
{
	struct imap_seqset gone = {0};

	for (size_t i = 0; i < folder->capacity; i++) {
		const struct folder_entry *entry = &folder->entries[i];

		if (entry->state != MESSAGE_UNKNOWN && !entry->expunged && entry->uid <= last)
			add_gap(&gone, map, entry->uid, last);
	}
	folder_forget(folder, &gone);
	imap_seqset_free(&gone);
}
