/* What the store knows of each message: its state, its sealed columns and its pin. */
#include "store/message.h"

#include "store/blob.h"
#include "store/internal.h"
#include "store/limits.h"

/* A table of sealed values by message ID. */
struct table {
	enum seal_kind kind;
	const char *select;
	const char *replace;
	const char *delete;
};

#define TABLE(name, kind)                                                                          \
	{                                                                                          \
		kind, "SELECT id, sealed FROM " name " WHERE id BETWEEN ? AND ? ORDER BY id",      \
			"REPLACE INTO " name " VALUES (?, ?)",                                     \
			"DELETE FROM " name " WHERE id BETWEEN ? AND ?"                            \
	}

static const struct table columns[STORE_COLUMN_COUNT] = {
	[STORE_LISTING] = TABLE("listing", SEAL_LISTING),
	[STORE_STRUCTURE] = TABLE("structure", SEAL_STRUCTURE),
	[STORE_FACTS] = TABLE("facts", SEAL_FACTS),
};
static const struct table pins = TABLE("pin", SEAL_PIN);

#define RANGE(mailbox_id, first, last)                                                             \
	DB_ARGS(DB_INT(store_message_id(mailbox_id, first)),                                       \
		DB_INT(store_message_id(mailbox_id, last)))

/* Walks one table beside the walk over the states. */
struct cursor {
	struct db_query query;
	bool has_row;
	struct buf plain;
};

/* An empty value deletes the row. */
static bool put_value(struct store_mailbox *mailbox, struct db *db, const struct table *table,
		      uint32_t uid, struct slice value, struct error *error_r)
{
	int64_t id = store_message_id(mailbox->id, uid);
	struct seal_place place = seal_place_numbered(table->kind, (uint64_t)id, 0, 0, 0);
	struct buf sealed = {0};
	bool written;

	if (value.len == 0)
		return db_run(db, table->delete, RANGE(mailbox->id, uid, uid), error_r);
	written = store_seal(mailbox->user, &place, value, &sealed, error_r) &&
		  db_run(db, table->replace, DB_ARGS(DB_INT(id), DB_BYTES(buf_slice(&sealed))),
			 error_r);
	buf_free(&sealed);
	return written;
}

/* Appends the value of the row at which a query of table->select stands. */
static bool open_value(struct store_mailbox *mailbox, const struct table *table,
		       const struct db_query *query, struct buf *out)
{
	struct seal_place place =
		seal_place_numbered(table->kind, (uint64_t)db_integer(query, 0), 0, 0, 0);

	return seal_open(mailbox->user->sealer, &place, db_blob(query, 1), out);
}

static enum store_result get_value(struct store_mailbox *mailbox, struct db *db,
				   const struct table *table, uint32_t uid, struct buf *out,
				   struct error *error_r)
{
	struct db_query query = db_start(db, table->select, RANGE(mailbox->id, uid, uid));
	bool has_row = db_next(&query);
	bool opened = has_row && open_value(mailbox, table, &query, out);
	bool read;

	if (table != &pins)
		read = store_cache_read_end(&query, error_r);
	else
		read = db_end(&query, error_r) &&
		       (opened || !has_row ||
			db_fail_damaged(db, "a pin does not unseal", error_r));
	if (!read)
		return STORE_FAILED;
	return opened ? STORE_FOUND : STORE_MISSING;
}

static enum store_result get_state(struct store_mailbox *mailbox, uint32_t uid, int64_t *state_r,
				   struct error *error_r)
{
	return db_get_integer(
		&mailbox->user->store->cache, "SELECT state FROM message WHERE id = ?",
		DB_ARGS(DB_INT(store_message_id(mailbox->id, uid))), state_r, error_r);
}

static bool put_message(struct store_mailbox *mailbox, const struct store_message *message,
			struct slice fingerprint, struct error *error_r)
{
	struct db *cache = &mailbox->user->store->cache;
	struct seal_place place;
	int64_t state;
	enum store_result known = get_state(mailbox, message->uid, &state, error_r);
	bool written;

	if (fingerprint.len > 0) {
		place = seal_place_named(mailbox->user->sealer, SEAL_FINGERPRINT, fingerprint);
		fingerprint = seal_tag(&place);
	}
	written = known != STORE_FAILED &&
		  db_run(cache, "REPLACE INTO message VALUES (?, ?, nullif(?, x''))",
			 DB_ARGS(DB_INT(store_message_id(mailbox->id, message->uid)),
				 DB_INT(message->state), DB_BYTES(fingerprint)),
			 error_r);
	for (size_t i = 0; written && i < STORE_COLUMN_COUNT; i++) {
		if (message->columns[i].len > 0 || known == STORE_FOUND)
			written = put_value(mailbox, cache, &columns[i], message->uid,
					    message->columns[i], error_r);
	}
	return written;
}

bool store_message_put(struct store_mailbox *mailbox, const struct store_message *message,
		       struct slice fingerprint, struct error *error_r)
{
	bool written;

	store_begin(mailbox->user->store);
	written = store_mailbox_write(mailbox, error_r) &&
		  put_message(mailbox, message, fingerprint, error_r);
	return store_finish(mailbox->user->store, written, error_r);
}

bool store_column_put(struct store_mailbox *mailbox, uint32_t uid, enum store_column column,
		      struct slice value, struct error *error_r)
{
	struct store *store = mailbox->user->store;
	enum store_result known = STORE_FAILED;
	int64_t state;
	bool written;

	store_begin(store);
	if (store_mailbox_write(mailbox, error_r))
		known = get_state(mailbox, uid, &state, error_r);
	written = known == STORE_MISSING ||
		  (known == STORE_FOUND &&
		   put_value(mailbox, &store->cache, &columns[column], uid, value, error_r));
	return store_finish(store, written, error_r);
}

static struct slice advance_to(struct store_mailbox *mailbox, const struct table *table,
			       struct cursor *cursor, int64_t id)
{
	while (cursor->has_row && db_integer(&cursor->query, 0) < id)
		cursor->has_row = db_next(&cursor->query);
	buf_clear(&cursor->plain);
	if (cursor->has_row && db_integer(&cursor->query, 0) == id)
		open_value(mailbox, table, &cursor->query, &cursor->plain);
	return buf_slice(&cursor->plain);
}

bool store_message_each(struct store_mailbox *mailbox, uint32_t first, uint32_t last,
			unsigned int mask, store_message_visit *visit, void *context,
			struct error *error_r)
{
	struct db *cache = &mailbox->user->store->cache;
	const struct db_value *range = RANGE(mailbox->id, first, last);
	struct cursor cursors[STORE_COLUMN_COUNT] = {0};
	struct store_message message = {0};
	struct db_query states;
	bool read;

	if (!store_mailbox_read(mailbox, error_r))
		return false;
	states = db_start(
		cache, "SELECT id, state FROM message WHERE id BETWEEN ? AND ? ORDER BY id", range);
	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++) {
		if ((mask & STORE_MASK(i)) != 0) {
			cursors[i].query = db_start(cache, columns[i].select, range);
			cursors[i].has_row = db_next(&cursors[i].query);
		}
	}
	for (bool wanted = true; wanted && db_next(&states);) {
		int64_t id = db_integer(&states, 0);

		/* Only in a damaged cache. Callers rely on the range and on the order. */
		if (id < range[0].integer || id > range[1].integer || (uint32_t)id < message.uid)
			continue;
		message.uid = (uint32_t)id;
		message.state = (uint8_t)db_integer(&states, 1);
		for (size_t i = 0; mask >> i != 0 && i < STORE_COLUMN_COUNT; i++)
			message.columns[i] = advance_to(mailbox, &columns[i], &cursors[i], id);
		wanted = visit(&message, context);
	}
	read = store_cache_read_end(&states, error_r);
	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++) {
		if (cursors[i].query.db != NULL)
			read = store_cache_read_end(&cursors[i].query, error_r) && read;
		buf_free(&cursors[i].plain);
	}
	return read;
}

bool store_pin_put(struct store_mailbox *mailbox, uint32_t uid, struct slice verdict,
		   struct error *error_r)
{
	struct store *store = mailbox->user->store;
	bool written;

	store_begin(store);
	written = store_mailbox_write(mailbox, error_r) &&
		  put_value(mailbox, &store->precious, &pins, uid, verdict, error_r);
	return store_finish(store, written, error_r);
}

enum store_result store_pin_get(struct store_mailbox *mailbox, uint32_t uid, struct buf *out,
				struct error *error_r)
{
	if (!store_mailbox_read(mailbox, error_r))
		return STORE_FAILED;
	return get_value(mailbox, &mailbox->user->store->precious, &pins, uid, out, error_r);
}

bool store_pin_each(struct store_mailbox *mailbox, store_pin_visit *visit, void *context,
		    struct error *error_r)
{
	struct buf plain = {0};
	struct db_query query;
	bool intact = true;

	if (!store_mailbox_read(mailbox, error_r))
		return false;
	query = db_start(&mailbox->user->store->precious, pins.select,
			 RANGE(mailbox->id, 0, UINT32_MAX));
	while (db_next(&query)) {
		buf_clear(&plain);
		intact = open_value(mailbox, &pins, &query, &plain) ||
			 db_fail_damaged(query.db, "a pin does not unseal", error_r);
		if (!intact || !visit((uint32_t)db_integer(&query, 0), buf_slice(&plain), context))
			break;
	}
	buf_free(&plain);
	return db_end(&query, error_r) && intact;
}

struct copy {
	struct store_mailbox *from;
	uint32_t from_uid;
	struct store_mailbox *to;
	uint32_t to_uid;
};

/* A value opens only in its own row, so it is sealed anew. */
static bool copy_value(const struct copy *copy, struct db *db, const struct table *table,
		       struct error *error_r)
{
	struct buf plain = {0};
	bool copied =
		get_value(copy->from, db, table, copy->from_uid, &plain, error_r) != STORE_FAILED &&
		put_value(copy->to, db, table, copy->to_uid, buf_slice(&plain), error_r);

	buf_free(&plain);
	return copied;
}

static bool copy_blob(const struct copy *copy, enum store_blob_kind kind, struct error *error_r)
{
	struct buf bytes = {0};
	size_t size;
	enum store_result result =
		store_blob_size(copy->from, copy->from_uid, kind, &size, error_r);
	bool copied;

	if (result != STORE_FOUND || size > STORE_MAX_COPIED_BLOB)
		return result != STORE_FAILED;
	result = store_blob_get(copy->from, copy->from_uid, kind, 0, size, &bytes, error_r);
	copied = result == STORE_MISSING ||
		 (result == STORE_FOUND &&
		  store_blob_put(copy->to, copy->to_uid, kind, buf_slice(&bytes), error_r));
	buf_free(&bytes);
	return copied;
}

static bool copy_message(const struct copy *copy, struct error *error_r)
{
	struct store *store = copy->to->user->store;
	int64_t state;
	enum store_result known = get_state(copy->to, copy->to_uid, &state, error_r);
	bool copied;

	/* Another session has met the copy first, and may have shown its view. */
	if (known != STORE_MISSING)
		return known == STORE_FOUND;
	copied =
		copy_value(copy, &store->precious, &pins, error_r) &&
		db_run(&store->cache,
		       "INSERT INTO message SELECT ?, state, fingerprint FROM message WHERE id = ?",
		       DB_ARGS(DB_INT(store_message_id(copy->to->id, copy->to_uid)),
			       DB_INT(store_message_id(copy->from->id, copy->from_uid))),
		       error_r);
	for (size_t i = 0; copied && i < STORE_COLUMN_COUNT; i++)
		copied = copy_value(copy, &store->cache, &columns[i], error_r);
	return copied && copy_blob(copy, STORE_BLOB_VIEW, error_r) &&
	       copy_blob(copy, STORE_BLOB_ORIGINAL, error_r);
}

bool store_message_copy(struct store_mailbox *from, uint32_t from_uid, struct store_mailbox *to,
			uint32_t to_uid, struct error *error_r)
{
	bool written;

	store_begin(to->user->store);
	written = store_mailbox_write(to, error_r) && store_mailbox_read(from, error_r) &&
		  copy_message(&(struct copy){from, from_uid, to, to_uid}, error_r);
	return store_finish(to->user->store, written, error_r);
}

bool store_cache_forget(struct store *store, int64_t mailbox_id, uint32_t first, uint32_t last,
			struct error *error_r)
{
	const struct db_value *range = RANGE(mailbox_id, first, last);

	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++) {
		if (!db_run(&store->cache, columns[i].delete, range, error_r))
			return false;
	}
	return db_run(&store->cache, "DELETE FROM message WHERE id BETWEEN ? AND ?", range,
		      error_r) &&
	       db_run(&store->cache, "DELETE FROM blob WHERE message BETWEEN ? AND ?", range,
		      error_r);
}

bool store_message_forget(struct store_mailbox *mailbox, uint32_t first, uint32_t last,
			  struct error *error_r)
{
	struct store *store = mailbox->user->store;
	bool written;

	store_begin(store);
	written = store_mailbox_write(mailbox, error_r) &&
		  db_run(&store->precious, pins.delete, RANGE(mailbox->id, first, last), error_r) &&
		  store_cache_forget(store, mailbox->id, first, last, error_r);
	return store_finish(store, written, error_r);
}
