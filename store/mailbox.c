/* A user's mailboxes. They are precious, so that losing the cache loses no offset and no place. */
#include "store/internal.h"

#include "util/pack.h"

/* What the store has under a name. All zeroes if it has nothing. */
struct row {
	int64_t id;
	bool exists; /* false once it is deleted */
	uint32_t uidvalidity;
	uint32_t offset;
};

struct entry {
	struct row row;
	struct buf name;
};

typedef ARRAY(struct entry) entry_list;

/* A name as the store keeps it. */
struct address {
	struct seal_row seal;
	struct buf sealed;
};

uint32_t store_uidvalidity_shown(uint32_t uidvalidity, uint32_t offset)
{
	if (offset == 0)
		return uidvalidity;
	return (uint32_t)(((uint64_t)uidvalidity + offset - 1) % UINT32_MAX + 1);
}

uint32_t store_uidvalidity_upstream(uint32_t shown, uint32_t offset)
{
	return offset == 0 ? shown : store_uidvalidity_shown(shown, UINT32_MAX - offset);
}

/* Free address.sealed afterwards. It stays empty unless `with_name` is set. */
static struct address address_of(struct store_user *user, const char *upstream, struct slice name,
				 bool with_name)
{
	struct address address = {0};
	struct buf plain = {0};

	pack_bytes(&plain, slice_of(upstream));
	pack_bytes(&plain, slice_is(name, "INBOX") ? SLICE("INBOX") : name);
	address.seal = seal_row_named(user->sealer, SEAL_MAILBOX, buf_slice(&plain));
	if (with_name)
		seal_close(user->sealer, &address.seal, buf_slice(&plain), &address.sealed);
	buf_free(&plain);
	return address;
}

#define SELECT_ROWS "SELECT id, uidvalidity, uidvalidity_offset, tag, sealed FROM mailbox "

static struct row row_of(const struct db_query *query)
{
	return (struct row){
		.id = db_integer(query, 0),
		.uidvalidity = (uint32_t)db_integer(query, 1),
		.offset = (uint32_t)db_integer(query, 2),
		.exists = db_blob(query, 4).len > 0,
	};
}

static bool find(struct store_user *user, const char *upstream, struct slice name,
		 struct row *row_r, struct error *error_r)
{
	struct address address = address_of(user, upstream, name, false);
	struct db_query query =
		db_start(&user->store->precious, SELECT_ROWS "WHERE user = ? AND tag = ?",
			 DB_ARGS(DB_INT(user->id), DB_BYTES(seal_tag(&address.seal))));

	*row_r = db_next(&query) ? row_of(&query) : (struct row){0};
	return db_end(&query, error_r);
}

/* Deletes a row with its places. */
static bool drop(struct store *store, const struct row *row, struct error *error_r)
{
	return row->id == 0 || (db_run(&store->precious, "DELETE FROM mailbox WHERE id = ?",
				       DB_ARGS(DB_INT(row->id)), error_r) &&
				store_cache_drop_places(store, row->id, 0, UINT32_MAX, error_r));
}

/* Random, so that a restored store never mistakes what a later one cached for its own. */
static bool choose_id(struct store *store, int64_t *id_r, struct error *error_r)
{
	enum store_result taken;
	uint32_t random;
	int64_t ignored;

	do {
		seal_random(&random, sizeof(random));
		*id_r = 1 + (random >> 2);
		taken = db_get_integer(&store->precious, "SELECT id FROM mailbox WHERE id = ?",
				       DB_ARGS(DB_INT(*id_r)), &ignored, error_r);
	} while (taken == STORE_FOUND);
	return taken == STORE_MISSING &&
	       store_cache_drop_places(store, *id_r, 0, UINT32_MAX, error_r);
}

/* Adds the row under a new ID. That of a deleted mailbox is worth keeping only for an offset. */
static bool insert(struct store_user *user, const char *upstream, struct slice name,
		   struct row *row, struct error *error_r)
{
	struct address address = address_of(user, upstream, name, row->exists);
	bool inserted =
		(!row->exists && row->offset == 0) ||
		(choose_id(user->store, &row->id, error_r) &&
		 db_run(&user->store->precious,
			"INSERT INTO mailbox (id, user, tag, sealed, uidvalidity, uidvalidity_offset)"
			" VALUES (?, ?, ?, nullif(?, x''), ?, ?)",
			DB_ARGS(DB_INT(row->id), DB_INT(user->id),
				DB_BYTES(seal_tag(&address.seal)),
				DB_BYTES(buf_slice(&address.sealed)), DB_INT(row->uidvalidity),
				DB_INT(row->offset)),
			error_r));

	buf_free(&address.sealed);
	return inserted;
}

/* Makes the store agree with the server: the name exists with this UIDVALIDITY, or does not. */
static bool record(struct store_user *user, const char *upstream, struct slice name, bool exists,
		   uint32_t uidvalidity, struct row *row_r, struct error *error_r)
{
	struct store *store = user->store;
	bool written;

	store_begin(store);
	written = store_lock_both(store, error_r) && find(user, upstream, name, row_r, error_r);
	if (written && (row_r->exists != exists || row_r->uidvalidity != uidvalidity)) {
		row_r->exists = exists;
		row_r->uidvalidity = uidvalidity;
		written =
			drop(store, row_r, error_r) && insert(user, upstream, name, row_r, error_r);
	}
	return store_finish(store, written, error_r);
}

enum store_result store_mailbox_find(struct store_user *user, const char *upstream,
				     struct slice name, uint32_t uidvalidity,
				     struct store_mailbox *mailbox_r, struct error *error_r)
{
	struct row row;

	if (!find(user, upstream, name, &row, error_r))
		return STORE_FAILED;
	*mailbox_r = (struct store_mailbox){row.id, row.uidvalidity, row.offset};
	return row.exists && (uidvalidity == 0 || row.uidvalidity == uidvalidity) ? STORE_FOUND
										  : STORE_MISSING;
}

bool store_mailbox_record(struct store_user *user, const char *upstream, struct slice name,
			  uint32_t uidvalidity, struct store_mailbox *mailbox_r,
			  struct error *error_r)
{
	struct row row;

	if (!record(user, upstream, name, true, uidvalidity, &row, error_r))
		return false;
	*mailbox_r = (struct store_mailbox){row.id, row.uidvalidity, row.offset};
	return true;
}

enum store_result store_mailbox_current(struct store_user *user,
					const struct store_mailbox *mailbox, struct error *error_r)
{
	int64_t id;

	return db_get_integer(&user->store->precious,
			      "SELECT id FROM mailbox WHERE id = ? AND uidvalidity_offset = ?",
			      DB_ARGS(DB_INT(mailbox->id), DB_INT(mailbox->offset)), &id, error_r);
}

bool store_mailbox_lock(struct store_user *user, const struct store_mailbox *mailbox,
			struct error *error_r)
{
	enum store_result result = STORE_FAILED;

	if (store_lock_both(user->store, error_r))
		result = store_mailbox_current(user, mailbox, error_r);
	if (result == STORE_MISSING)
		error_set(error_r,
			  "the mailbox was refreshed, replaced or deleted; select it again");
	return result == STORE_FOUND;
}

bool store_mailbox_memo(struct store_user *user, const struct store_mailbox *mailbox,
			struct buf *out, struct error *error_r)
{
	struct db_query query =
		db_start(&user->store->precious, "SELECT memo FROM mailbox WHERE id = ?",
			 DB_ARGS(DB_INT(mailbox->id)));

	if (db_next(&query))
		buf_add(out, db_blob(&query, 0));
	return db_end(&query, error_r);
}

bool store_mailbox_set_memo(struct store_user *user, const struct store_mailbox *mailbox,
			    struct slice memo, struct error *error_r)
{
	bool written;

	store_begin(user->store);
	written = store_lock_precious(user->store, error_r) &&
		  db_run(&user->store->precious, "UPDATE mailbox SET memo = ? WHERE id = ?",
			 DB_ARGS(DB_BYTES(memo), DB_INT(mailbox->id)), error_r);
	return store_finish(user->store, written, error_r);
}

bool store_mailbox_offset(struct store_user *user, const char *upstream, struct slice name,
			  uint32_t *offset_r, struct error *error_r)
{
	struct row row;
	bool read = find(user, upstream, name, &row, error_r);

	*offset_r = row.offset;
	return read;
}

bool store_mailbox_delete(struct store_user *user, const char *upstream, struct slice name,
			  struct error *error_r)
{
	struct row row;

	return record(user, upstream, name, false, 0, &row, error_r);
}

static void free_entries(entry_list *entries)
{
	for (size_t i = 0; i < entries->count; i++)
		buf_free(&entries->items[i].name);
	ARRAY_FREE(entries);
}

static bool list(struct store_user *user, const char *upstream, entry_list *entries,
		 struct error *error_r)
{
	struct db_query query = db_start(&user->store->precious,
					 SELECT_ROWS "WHERE user = ? AND sealed IS NOT NULL",
					 DB_ARGS(DB_INT(user->id)));
	struct buf plain = {0};
	bool intact = true;

	while (intact && db_next(&query)) {
		struct seal_row seal = seal_row_tagged(SEAL_MAILBOX, db_blob(&query, 3));
		struct unpack in;

		buf_clear(&plain);
		intact = seal_open(user->sealer, &seal, db_blob(&query, 4), &plain) ||
			 db_fail_damaged(query.db, "a mailbox does not unseal", error_r);
		in = unpack_start(buf_slice(&plain));
		if (intact && slice_equal(unpack_bytes(&in), slice_of(upstream))) {
			struct entry *entry = ARRAY_PUSH(entries);

			entry->row = row_of(&query);
			buf_add(&entry->name, unpack_bytes(&in));
		}
	}
	buf_free(&plain);
	return db_end(&query, error_r) && intact;
}

bool store_mailbox_each(struct store_user *user, const char *upstream, store_mailbox_visit *visit,
			void *context, struct error *error_r)
{
	entry_list entries = {0};
	bool listed = list(user, upstream, &entries, error_r);

	for (size_t i = 0; listed && i < entries.count; i++) {
		const struct entry *entry = &entries.items[i];

		if (!visit(buf_slice(&entry->name), entry->row.uidvalidity, context))
			break;
	}
	free_entries(&entries);
	return listed;
}

static bool is_within(const struct entry *entry, struct slice parent, char delimiter)
{
	const struct buf *name = &entry->name;

	return slice_starts_with(buf_slice(name), parent) &&
	       (name->len == parent.len || (delimiter != 0 && name->data[parent.len] == delimiter));
}

/* Takes the mailbox off its name, which keeps the offset as after a DELETE. */
static bool vacate(struct store_user *user, const char *upstream, const struct entry *entry,
		   struct error *error_r)
{
	struct row left = {.offset = entry->row.offset};

	return db_run(&user->store->precious, "UPDATE mailbox SET tag = NULL WHERE id = ?",
		      DB_ARGS(DB_INT(entry->row.id)), error_r) &&
	       insert(user, upstream, buf_slice(&entry->name), &left, error_r);
}

/* Puts the mailbox under its new name, whose offset must not go down. */
static bool occupy(struct store_user *user, const char *upstream, const struct entry *entry,
		   struct error *error_r)
{
	struct address address = address_of(user, upstream, buf_slice(&entry->name), true);
	struct row former;
	bool written = find(user, upstream, buf_slice(&entry->name), &former, error_r) &&
		       drop(user->store, &former, error_r) &&
		       db_run(&user->store->precious,
			      "UPDATE mailbox SET tag = ?, sealed = ?, uidvalidity_offset = ?"
			      " WHERE id = ?",
			      DB_ARGS(DB_BYTES(seal_tag(&address.seal)),
				      DB_BYTES(buf_slice(&address.sealed)),
				      DB_INT(MAX_OF(entry->row.offset, former.offset)),
				      DB_INT(entry->row.id)),
			      error_r);

	buf_free(&address.sealed);
	return written;
}

bool store_mailbox_rename(struct store_user *user, const char *upstream, struct slice from,
			  struct slice to, char delimiter, struct error *error_r)
{
	entry_list entries = {0};
	bool written;

	if (slice_is(from, "INBOX") || from.len == 0)
		return true;
	store_begin(user->store);
	written = store_lock_both(user->store, error_r) && list(user, upstream, &entries, error_r);
	/* In two rounds, since one mailbox's new name may be another's old one. */
	for (size_t i = 0; written && i < entries.count; i++) {
		if (is_within(&entries.items[i], from, delimiter))
			written = vacate(user, upstream, &entries.items[i], error_r);
	}
	for (size_t i = 0; written && i < entries.count; i++) {
		if (is_within(&entries.items[i], from, delimiter)) {
			buf_splice(&entries.items[i].name, 0, from.len, to);
			written = occupy(user, upstream, &entries.items[i], error_r);
		}
	}
	free_entries(&entries);
	return store_finish(user->store, written, error_r);
}

bool store_mailbox_refresh(struct store_user *user, struct store_mailbox *mailbox,
			   struct error *error_r)
{
	bool written;

	store_begin(user->store);
	written = store_mailbox_lock(user, mailbox, error_r) &&
		  db_run(&user->store->precious,
			 "UPDATE mailbox SET uidvalidity_offset = ? WHERE id = ?",
			 DB_ARGS(DB_INT(mailbox->offset + 1), DB_INT(mailbox->id)), error_r);
	written = store_finish(user->store, written, error_r);
	mailbox->offset += written;
	return written;
}
