/* The search index's entries and their texts. segment.c has their filters. */
#include "store/limits.h"
#include "store/segment.h"

/* A text is cut so small because rows of half a page or so would leave the rest of it empty. */
#define PIECE_SIZE 2000
#define PIECES_PER_STEP (STORE_STEP_BYTES / PIECE_SIZE)
/* A piece's ID is its entry's ID shifted by this, plus its number. */
#define PIECE_BITS 24
/* Counting the filters that are not packed takes a while, so it is done once for so many. */
#define PACKING_INTERVAL 64

/* An entry is whole once it has its filter. */
#define IS_WHOLE                                                                                   \
	"(EXISTS (SELECT * FROM filter WHERE id = entry.id) OR"                                    \
	" EXISTS (SELECT * FROM segment WHERE id = entry.segment))"

static struct seal_row piece_row(int64_t view, size_t size, size_t offset)
{
	return seal_row_numbered(SEAL_TEXT, (uint64_t)view, 0, size, offset / PIECE_SIZE);
}

static enum store_result find_view(struct store_user *user, int64_t view, struct error *error_r)
{
	return db_get_integer(&user->store->precious,
			      "SELECT id FROM view WHERE id = ? AND user = ?",
			      DB_ARGS(DB_INT(view), DB_INT(user->id)), &(int64_t){0}, error_r);
}

/* Gives the ID of a new entry, unless none is wanted. */
static enum store_result begin_entry(struct store_user *user, const struct store_entry *entry,
				     int64_t *id_r, struct error *error_r)
{
	struct db *db = &user->store->cache;
	enum store_result known = find_view(user, entry->view, error_r);
	int64_t is_whole;

	if (known != STORE_FOUND)
		return known;
	known = db_get_integer(db, "SELECT " IS_WHOLE " FROM entry WHERE view = ?",
			       DB_ARGS(DB_INT(entry->view)), &is_whole, error_r);
	if (known == STORE_FOUND && is_whole != 0)
		return STORE_MISSING;
	if (known == STORE_FAILED ||
	    (known == STORE_FOUND && !store_index_drop_view(user->store, entry->view, error_r)) ||
	    !db_run(db, "INSERT INTO entry VALUES (NULL, ?, ?, 0, ?, ?)",
		    DB_ARGS(DB_INT(entry->view), DB_INT(user->id), DB_INT(entry->text.len),
			    DB_INT(entry->filter.len)),
		    error_r))
		return STORE_FAILED;
	*id_r = sqlite3_last_insert_rowid(db->handle);
	return STORE_FOUND;
}

/* Gives the entry's ID, unless another process has dropped it, or has begun or finished it anew. */
static enum store_result resume_entry(struct store_user *user, const struct store_entry *entry,
				      size_t done, int64_t *id_r, struct error *error_r)
{
	return db_get_integer(
		&user->store->cache,
		"SELECT id FROM entry WHERE view = ?1 AND text_size = ?2"
		" AND EXISTS (SELECT * FROM piece WHERE id = (entry.id << ?3) + ?4 - 1)"
		" AND NOT EXISTS (SELECT * FROM piece WHERE id = (entry.id << ?3) + ?4)",
		DB_ARGS(DB_INT(entry->view), DB_INT(entry->text.len), DB_INT(PIECE_BITS),
			DB_INT(done / PIECE_SIZE)),
		id_r, error_r);
}

static bool put_pieces(struct store_user *user, const struct store_entry *entry, int64_t id,
		       size_t *done, struct error *error_r)
{
	struct buf sealed = {0};
	bool written = true;

	for (size_t i = 0; written && i < PIECES_PER_STEP && *done < entry->text.len; i++) {
		struct seal_row row = piece_row(entry->view, entry->text.len, *done);
		struct slice piece = slice_head(slice_skip(entry->text, *done), PIECE_SIZE);

		seal_close(user->sealer, &row, piece, &sealed);
		written = db_run(&user->store->cache, "REPLACE INTO piece VALUES (?, ?)",
				 DB_ARGS(DB_INT(((uint64_t)id << PIECE_BITS) + *done / PIECE_SIZE),
					 DB_BYTES(buf_slice(&sealed))),
				 error_r);
		*done += piece.len;
	}
	buf_free(&sealed);
	return written;
}

static bool put_step(struct store_user *user, const struct store_entry *entry, size_t *done,
		     struct error *error_r)
{
	int64_t id = 0;
	enum store_result wanted = *done == 0 ? begin_entry(user, entry, &id, error_r)
					      : resume_entry(user, entry, *done, &id, error_r);

	if (wanted != STORE_FOUND) {
		*done = entry->text.len;
		return wanted == STORE_MISSING;
	}
	if (!put_pieces(user, entry, id, done, error_r))
		return false;
	return *done < entry->text.len ||
	       (store_filter_put(user, entry->view, entry->filter, error_r) &&
		(user->filters_put++ % PACKING_INTERVAL != 0 || store_filters_pack(user, error_r)));
}

bool store_index_put(struct store_user *user, const struct store_entry *entry, size_t *done,
		     struct error *error_r)
{
	bool written;

	store_begin(user->store);
	written = store_lock_both(user->store, error_r) && put_step(user, entry, done, error_r);
	return store_finish(user->store, written, error_r);
}

bool store_index_drop_view(struct store *store, int64_t view, struct error *error_r)
{
	return db_run(&store->cache, "DELETE FROM entry WHERE view = ?", DB_ARGS(DB_INT(view)),
		      error_r);
}

/* As db_get_integer() on the cache, in which damage is absence. */
static enum store_result read_integer(struct store *store, const char *sql, int64_t argument,
				      int64_t *value_r, struct error *error_r)
{
	enum store_result result;

	if (!store_cache_ready(store, error_r))
		return STORE_FAILED;
	result = db_get_integer(&store->cache, sql, DB_ARGS(DB_INT(argument)), value_r, error_r);
	return result == STORE_FAILED && store->cache.damaged ? STORE_MISSING : result;
}

enum store_result store_index_find(struct store_user *user, int64_t view, struct error *error_r)
{
	return read_integer(user->store, "SELECT id FROM entry WHERE view = ? AND " IS_WHOLE, view,
			    &(int64_t){0}, error_r);
}

enum store_result store_index_find_any(struct store_user *user, struct error *error_r)
{
	return read_integer(user->store, "SELECT id FROM entry WHERE user = ?", user->id,
			    &(int64_t){0}, error_r);
}

bool store_index_size(struct store_user *user, uint64_t *bytes_r, struct error *error_r)
{
	int64_t bytes = 0;
	enum store_result result = read_integer(
		user->store, "SELECT total(text_size + filter_size) FROM entry WHERE user = ?",
		user->id, &bytes, error_r);

	*bytes_r = result == STORE_FOUND ? (uint64_t)bytes : 0;
	return result != STORE_FAILED;
}

/* Filters go before texts, so that no reader takes an index that is half cleared for damaged. */
bool store_index_clear(struct store_user *user, bool *more_r, struct error *error_r)
{
	static const char *const steps[] = {
		"DELETE FROM segment WHERE id IN (SELECT id FROM segment WHERE user = ? LIMIT 4)",
		"DELETE FROM entry WHERE id IN (SELECT id FROM entry WHERE user = ? LIMIT 256)",
	};
	struct db *db = &user->store->cache;
	bool written;

	*more_r = false;
	store_begin(user->store);
	written = store_lock_both(user->store, error_r);
	for (size_t i = 0; written && !*more_r && i < COUNT_OF(steps); i++) {
		written = db_run(db, steps[i], DB_ARGS(DB_INT(user->id)), error_r);
		*more_r = written && sqlite3_changes(db->handle) > 0;
	}
	return store_finish(user->store, written, error_r);
}

struct store_index_reader *store_index_start(struct store_user *user, struct error *error_r)
{
	struct store_index_reader *reader;

	if (!store_cache_ready(user->store, error_r))
		return NULL;
	reader = xmalloc(sizeof(*reader));
	reader->user = user;
	reader->snapshot = db_start(&user->store->cache, "SELECT max(id) FROM segment", NULL);
	db_next(&reader->snapshot);
	return reader;
}

/* Whatever has failed the snapshot has failed the reads too. */
void store_index_end(struct store_index_reader *reader)
{
	struct error ignored;

	db_end(&reader->snapshot, &ignored);
	free(reader);
}

enum store_index_step store_index_query_end(struct db_query *query, enum store_index_step step,
					    struct error *error_r)
{
	if (db_end(query, error_r))
		return step;
	return query->db->damaged ? STORE_INDEX_DAMAGED : STORE_INDEX_FAILED;
}

/* Reads the rows of (text_size, sealed). */
static enum store_index_step read_pieces(struct store_user *user, struct db_query *query,
					 int64_t view, size_t *done, struct buf *out)
{
	for (size_t i = 0; i < PIECES_PER_STEP; i++) {
		size_t start = out->len;
		struct seal_row row;
		size_t size;

		if (!db_next(query))
			return STORE_INDEX_DAMAGED;
		size = (size_t)db_integer(query, 0);
		row = piece_row(view, size, *done);
		if (!seal_open(user->sealer, &row, db_blob(query, 1), out))
			return STORE_INDEX_DAMAGED;
		*done += out->len - start;
		if (*done >= size)
			return STORE_INDEX_END;
		/* The seal has vouched for the size. Nothing large has to be moved, then. */
		buf_reserve(out, size - *done + PIECE_SIZE);
	}
	return STORE_INDEX_MORE;
}

enum store_index_step store_index_read_text(struct store_index_reader *reader, int64_t view,
					    size_t *done, struct buf *out, struct error *error_r)
{
	struct db_query query =
		db_start(&reader->user->store->cache,
			 "SELECT text_size, sealed FROM entry, piece"
			 " WHERE view = ?1 AND piece.id >= (entry.id << ?2) + ?3 ORDER BY piece.id",
			 DB_ARGS(DB_INT(view), DB_INT(PIECE_BITS), DB_INT(*done / PIECE_SIZE)));
	enum store_index_step step = read_pieces(reader->user, &query, view, done, out);

	step = store_index_query_end(&query, step, error_r);
	if (step != STORE_INDEX_DAMAGED)
		return step;
	/* A view leaves the precious database first. */
	switch (find_view(reader->user, view, error_r)) {
	case STORE_FOUND:
		return STORE_INDEX_DAMAGED;
	case STORE_MISSING:
		*done = 0;
		return STORE_INDEX_END;
	default:
		return STORE_INDEX_FAILED;
	}
}
