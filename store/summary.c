/* The cache's tables of sealed values by ID: a view's columns, and the facts of ordinary mail. */
#include "store/summary.h"

#include "store/internal.h"

/* Within so many IDs, stepping to a row is quicker than seeking it. */
#define NEAR 8

struct table {
	enum seal_kind kind;
	const char *select;
	const char *replace;
	const char *delete;
};

#define TABLE(name, kind)                                                                          \
	{                                                                                          \
		kind, "SELECT id, sealed FROM " name " WHERE id >= ? ORDER BY id",                 \
			"REPLACE INTO " name " VALUES (?, ?)",                                     \
			"DELETE FROM " name " WHERE id BETWEEN ? AND ?"                            \
	}

enum {
	ORDER_FACTS = STORE_COLUMN_COUNT,
	TABLE_COUNT,
};

static const struct table tables[TABLE_COUNT] = {
	[STORE_LISTING] = TABLE("listing", SEAL_LISTING),
	[STORE_STRUCTURE] = TABLE("structure", SEAL_STRUCTURE),
	[STORE_FACTS] = TABLE("facts", SEAL_FACTS),
	[ORDER_FACTS] = TABLE("order_facts", SEAL_FACTS),
};

struct cursor {
	struct db_query query; /* its `db` is NULL until it has started */
	int64_t sought;	       /* it stands at the first row from this ID on */
	bool has_row;
};

struct store_reader {
	struct store_user *user;
	struct cursor cursors[TABLE_COUNT];
	bool failed;
	struct error error;
};

static bool put_value(struct store_user *user, const struct table *table, int64_t id,
		      struct slice value, struct error *error_r)
{
	struct seal_row row = seal_row_numbered(table->kind, (uint64_t)id, 0, 0, 0);
	struct buf sealed = {0};
	bool written = store_seal(user, &row, value, &sealed, error_r) &&
		       db_run(&user->store->cache, table->replace,
			      DB_ARGS(DB_INT(id), DB_BYTES(buf_slice(&sealed))), error_r);

	buf_free(&sealed);
	return written;
}

bool store_summary_put(struct store_user *user, int64_t view,
		       const struct slice columns[STORE_COLUMN_COUNT], struct slice fingerprint,
		       struct error *error_r)
{
	struct seal_row row = seal_row_named(user->sealer, SEAL_FINGERPRINT, fingerprint);
	bool written;

	store_begin(user->store);
	written = store_lock_both(user->store, error_r) &&
		  db_run(&user->store->cache, "REPLACE INTO fingerprint VALUES (?, ?)",
			 DB_ARGS(DB_INT(view), DB_BYTES(seal_tag(&row))), error_r);
	for (size_t i = 0; written && i < STORE_COLUMN_COUNT; i++)
		written = put_value(user, &tables[i], view, columns[i], error_r);
	return store_finish(user->store, written, error_r);
}

bool store_order_facts_put(struct store_user *user, const struct store_mailbox *mailbox,
			   uint32_t uid, struct slice facts, struct error *error_r)
{
	int64_t id = store_place_id(mailbox->id, uid);
	enum store_result known = STORE_FAILED;
	int64_t state;
	bool written;

	store_begin(user->store);
	if (store_lock_both(user->store, error_r))
		known = db_get_integer(&user->store->precious,
				       "SELECT state FROM place WHERE id = ?", DB_ARGS(DB_INT(id)),
				       &state, error_r);
	written =
		known == STORE_MISSING ||
		(known == STORE_FOUND && put_value(user, &tables[ORDER_FACTS], id, facts, error_r));
	return store_finish(user->store, written, error_r);
}

struct store_reader *store_reader_start(struct store_user *user, struct error *error_r)
{
	struct store_reader *reader;

	if (!store_cache_ready(user->store, error_r))
		return NULL;
	reader = xcalloc(1, sizeof(*reader));
	reader->user = user;
	return reader;
}

static void end_cursor(struct store_reader *reader, struct cursor *cursor)
{
	if (cursor->query.db != NULL && !store_cache_read_end(&cursor->query, &reader->error))
		reader->failed = true;
}

static bool is_near(const struct cursor *cursor, int64_t id)
{
	return cursor->query.db != NULL && id >= cursor->sought &&
	       (!cursor->has_row || id - NEAR <= db_integer(&cursor->query, 0));
}

static void read_value(struct store_reader *reader, size_t table, int64_t id, struct buf *out)
{
	struct seal_row row = seal_row_numbered(tables[table].kind, (uint64_t)id, 0, 0, 0);
	struct cursor *cursor = &reader->cursors[table];

	if (!is_near(cursor, id)) {
		end_cursor(reader, cursor);
		cursor->query = db_start(&reader->user->store->cache, tables[table].select,
					 DB_ARGS(DB_INT(id)));
		cursor->has_row = db_next(&cursor->query);
	}
	cursor->sought = id;
	while (cursor->has_row && db_integer(&cursor->query, 0) < id)
		cursor->has_row = db_next(&cursor->query);
	if (cursor->has_row && db_integer(&cursor->query, 0) == id)
		seal_open(reader->user->sealer, &row, db_blob(&cursor->query, 1), out);
}

void store_read_column(struct store_reader *reader, int64_t view, enum store_column column,
		       struct buf *out)
{
	read_value(reader, column, view, out);
}

void store_read_order_facts(struct store_reader *reader, const struct store_mailbox *mailbox,
			    uint32_t uid, struct buf *out)
{
	read_value(reader, ORDER_FACTS, store_place_id(mailbox->id, uid), out);
}

bool store_reader_end(struct store_reader *reader, struct error *error_r)
{
	bool read;

	for (size_t i = 0; i < TABLE_COUNT; i++)
		end_cursor(reader, &reader->cursors[i]);
	read = !reader->failed;
	if (!read)
		*error_r = reader->error;
	free(reader);
	return read;
}

bool store_column_get(struct store_user *user, int64_t view, enum store_column column,
		      struct buf *out, struct error *error_r)
{
	struct store_reader *reader = store_reader_start(user, error_r);

	if (reader == NULL)
		return false;
	store_read_column(reader, view, column, out);
	return store_reader_end(reader, error_r);
}

bool store_cache_drop_view(struct store *store, int64_t view, struct error *error_r)
{
	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++) {
		if (!db_run(&store->cache, tables[i].delete, DB_ARGS(DB_INT(view), DB_INT(view)),
			    error_r))
			return false;
	}
	return db_run(&store->cache, "DELETE FROM fingerprint WHERE id = ?", DB_ARGS(DB_INT(view)),
		      error_r) &&
	       db_run(&store->cache, "DELETE FROM blob WHERE view = ?", DB_ARGS(DB_INT(view)),
		      error_r) &&
	       store_index_drop_view(store, view, error_r);
}

bool store_cache_drop_places(struct store *store, int64_t mailbox_id, uint32_t first, uint32_t last,
			     struct error *error_r)
{
	return db_run(&store->cache, tables[ORDER_FACTS].delete,
		      PLACE_RANGE(mailbox_id, first, last), error_r);
}
