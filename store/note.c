/* A user's precious key-value pairs. */
#include "store/note.h"

#include "store/internal.h"
#include "util/pack.h"

static struct seal_row seal_row_of(const struct store_user *user, enum store_note_space space,
				   struct slice key)
{
	struct buf name = {0};
	struct seal_row row;

	pack_u8(&name, (uint8_t)space);
	buf_add(&name, key);
	row = seal_row_named(user->sealer, SEAL_NOTE, buf_slice(&name));
	buf_free(&name);
	return row;
}

/* Opens the row of a query for (tag, sealed). The slices point into `plain`. */
static bool unseal(struct store_user *user, const struct db_query *query,
		   enum store_note_space space, struct buf *plain, struct slice *key_r,
		   struct slice *value_r, struct error *error_r)
{
	struct seal_row row = seal_row_tagged(SEAL_NOTE, db_blob(query, 0));
	struct unpack in;
	bool opened;

	buf_clear(plain);
	opened = seal_open(user->sealer, &row, db_blob(query, 1), plain);
	in = unpack_start(buf_slice(plain));
	opened = opened && unpack_u8(&in) == space;
	*key_r = unpack_bytes(&in);
	*value_r = unpack_bytes(&in);
	return (opened && !in.failed) ||
	       db_fail_damaged(query->db, "a note does not unseal", error_r);
}

static enum store_result read_note(struct store_user *user, enum store_note_space space,
				   const struct seal_row *row, struct buf *out,
				   struct error *error_r)
{
	struct db_query query =
		db_start(&user->store->precious,
			 "SELECT tag, sealed FROM note WHERE user = ? AND space = ? AND tag = ?",
			 DB_ARGS(DB_INT(user->id), DB_INT(space), DB_BYTES(seal_tag(row))));
	enum store_result result = STORE_MISSING;
	struct buf plain = {0};
	struct slice key;
	struct slice value;

	if (db_next(&query))
		result = unseal(user, &query, space, &plain, &key, &value, error_r) ? STORE_FOUND
										    : STORE_FAILED;
	if (result == STORE_FOUND && out != NULL)
		buf_add(out, value);
	buf_free(&plain);
	return db_end(&query, error_r) ? result : STORE_FAILED;
}

enum store_result store_note_get(struct store_user *user, enum store_note_space space,
				 struct slice key, struct buf *out, struct error *error_r)
{
	struct seal_row row = seal_row_of(user, space, key);

	return read_note(user, space, &row, out, error_r);
}

bool store_note_each(struct store_user *user, enum store_note_space space, store_note_visit *visit,
		     void *context, struct error *error_r)
{
	struct db_query query =
		db_start(&user->store->precious,
			 "SELECT tag, sealed FROM note WHERE user = ? AND space = ? ORDER BY id",
			 DB_ARGS(DB_INT(user->id), DB_INT(space)));
	struct buf plain = {0};
	struct slice key;
	struct slice value;
	bool intact = true;

	while (db_next(&query)) {
		intact = unseal(user, &query, space, &plain, &key, &value, error_r);
		if (!intact || !visit(key, value, context))
			break;
	}
	buf_free(&plain);
	return db_end(&query, error_r) && intact;
}

static bool count_change(struct store_user *user, enum store_note_space space,
			 struct error *error_r)
{
	struct db *db = &user->store->precious;

	return space != STORE_NOTE_KEY || sqlite3_changes(db->handle) == 0 ||
	       db_run(db, "UPDATE user SET key_generation = key_generation + 1 WHERE id = ?",
		      DB_ARGS(DB_INT(user->id)), error_r);
}

static bool holds(struct store_user *user, enum store_note_space space, const struct seal_row *row,
		  struct slice value)
{
	struct buf present = {0};
	struct error ignored;
	bool same = read_note(user, space, row, &present, &ignored) == STORE_FOUND &&
		    slice_equal(buf_slice(&present), value);

	buf_free(&present);
	return same;
}

static bool write_note(struct store_user *user, enum store_note_space space,
		       const struct seal_row *row, struct slice key, struct slice value,
		       struct error *error_r)
{
	struct buf plain = {0};
	struct buf sealed = {0};
	uint64_t generation;
	bool written;

	pack_u8(&plain, (uint8_t)space);
	pack_bytes(&plain, key);
	pack_bytes(&plain, value);
	written = store_key_generation(user, &generation, error_r) &&
		  store_seal(user, row, buf_slice(&plain), &sealed, error_r) &&
		  db_run(&user->store->precious,
			 "INSERT INTO note (user, space, tag, sealed) VALUES (?1, ?2, ?3, ?4)"
			 " ON CONFLICT (user, space, tag) DO UPDATE SET sealed = ?4",
			 DB_ARGS(DB_INT(user->id), DB_INT(space), DB_BYTES(seal_tag(row)),
				 DB_BYTES(buf_slice(&sealed))),
			 error_r) &&
		  count_change(user, space, error_r);
	buf_free(&plain);
	buf_free(&sealed);
	return written;
}

bool store_note_change(struct store_user *user, enum store_note_space space, struct slice key,
		       struct slice value, bool *changed_r, struct error *error_r)
{
	struct seal_row row = seal_row_of(user, space, key);
	bool written;

	store_begin(user->store);
	written = store_lock_precious(user->store, error_r);
	*changed_r = written && !holds(user, space, &row, value);
	if (*changed_r)
		written = write_note(user, space, &row, key, value, error_r);
	return store_finish(user->store, written, error_r);
}

bool store_note_put(struct store_user *user, enum store_note_space space, struct slice key,
		    struct slice value, struct error *error_r)
{
	return store_note_change(user, space, key, value, &(bool){false}, error_r);
}

bool store_note_delete(struct store_user *user, enum store_note_space space, struct slice key,
		       struct error *error_r)
{
	struct seal_row row = seal_row_of(user, space, key);
	bool written;

	store_begin(user->store);
	written = store_lock_precious(user->store, error_r) &&
		  db_run(&user->store->precious,
			 "DELETE FROM note WHERE user = ? AND space = ? AND tag = ?",
			 DB_ARGS(DB_INT(user->id), DB_INT(space), DB_BYTES(seal_tag(&row))),
			 error_r) &&
		  count_change(user, space, error_r);
	return store_finish(user->store, written, error_r);
}

bool store_note_begin(struct store_user *user, struct error *error_r)
{
	store_begin(user->store);
	return store_lock_precious(user->store, error_r);
}

bool store_note_end(struct store_user *user, bool succeeded, struct error *error)
{
	return store_finish(user->store, succeeded, error);
}

bool store_key_generation(struct store_user *user, uint64_t *generation_r, struct error *error_r)
{
	*generation_r = 0;
	for (struct store_user *each = user; each != NULL; each = each->linked) {
		int64_t generation = 0;
		enum store_result result = db_get_integer(
			&user->store->precious, "SELECT key_generation FROM user WHERE id = ?",
			DB_ARGS(DB_INT(each->id)), &generation, error_r);

		if (result == STORE_FAILED)
			return false;
		if (result == STORE_MISSING && each == user)
			return error_set(error_r, "the user has been removed from the store");
		*generation_r += (uint64_t)generation;
	}
	return true;
}
