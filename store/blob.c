/* Whole messages in the cache, in sealed chunks, under each user's quota. */
#include "store/blob.h"

#include "store/internal.h"
#include "store/limits.h"

/* Both are part of the format on disk. */
#define CHUNK_SIZE (64 * KIB)
#define CHUNK_NUMBER_BITS 16

/* A spare blob's `last_use` counts up from here, and any other's from 0. */
#define FIRST_SPARE_USE (INT64_MIN / 2)

_Static_assert(STORE_STEP_BYTES % CHUNK_SIZE == 0, "a step is of whole chunks");
_Static_assert(STORE_MAX_BLOB / CHUNK_SIZE < 1 << CHUNK_NUMBER_BITS, "chunk numbers must fit");

struct blob {
	int64_t id;
	int64_t view;
	enum store_blob_kind kind;
	size_t size;
};

/* The size is in each chunk's seal, so that a blob cannot be cut short unnoticed. */
static struct seal_row seal_row_of(const struct blob *blob, size_t chunk)
{
	return seal_row_numbered(SEAL_CHUNK, (uint64_t)blob->view, blob->kind, blob->size, chunk);
}

static uint64_t chunk_id(const struct blob *blob, size_t chunk)
{
	return (uint64_t)blob->id << CHUNK_NUMBER_BITS | chunk;
}

#define SELECT_BLOBS "SELECT blob.id, view, kind, size FROM blob "

static bool next_blob(struct db_query *query, struct blob *blob_r)
{
	while (db_next(query)) {
		*blob_r = (struct blob){db_integer(query, 0), db_integer(query, 1),
					(enum store_blob_kind)db_integer(query, 2),
					(size_t)db_integer(query, 3)};
		if (blob_r->size <= STORE_MAX_BLOB)
			return true;
	}
	return false;
}

static struct db_query select_blob(struct store_user *user, int64_t view, enum store_blob_kind kind)
{
	return db_start(&user->store->cache, SELECT_BLOBS "WHERE view = ? AND kind = ?",
			DB_ARGS(DB_INT(view), DB_INT(kind)));
}

/* STORE_MISSING if `size` more bytes would pass the quota even then. */
static enum store_result make_room(struct store_user *user, size_t size, enum store_room room,
				   struct error *error_r)
{
	static const int64_t evictable_below[] = {
		[STORE_ROOM_FREE] = INT64_MIN,
		[STORE_ROOM_SPARE] = 0,
		[STORE_ROOM_ANY] = INT64_MAX,
	};
	bool fits = size <= user->quota && size <= STORE_MAX_BLOB;
	struct db *cache = &user->store->cache;
	int64_t used;

	do {
		if (db_get_integer(cache, "SELECT bytes FROM usage WHERE user = ?",
				   DB_ARGS(DB_INT(user->id)), &used, error_r) == STORE_FAILED)
			return STORE_FAILED;
		if ((uint64_t)used <= user->quota - (fits ? size : 0))
			return fits ? STORE_FOUND : STORE_MISSING;
		/* A quota that has been lowered holds against every blob. */
		if (!db_run(cache,
			    "DELETE FROM blob WHERE id = (SELECT id FROM blob"
			    " WHERE user = ? AND last_use < ? ORDER BY last_use LIMIT 1)",
			    DB_ARGS(DB_INT(user->id),
				    DB_INT((uint64_t)used > user->quota ? INT64_MAX
									: evictable_below[room])),
			    error_r))
			return STORE_FAILED;
	} while (sqlite3_changes(cache->handle) > 0);
	if (room != STORE_ROOM_ANY)
		return STORE_MISSING;
	db_fail_damaged(cache, "it counts bytes that it does not hold", error_r);
	return STORE_FAILED;
}

/* Adds the blob's row, with no chunks yet. STORE_MISSING if there is no room. */
static enum store_result begin_blob(struct store_user *user, enum store_room room,
				    struct blob *blob, struct error *error_r)
{
	struct db *cache = &user->store->cache;
	bool spare = room != STORE_ROOM_ANY;
	enum store_result result =
		db_get_integer(cache, "SELECT id FROM blob WHERE view = ? AND kind = ?",
			       DB_ARGS(DB_INT(blob->view), DB_INT(blob->kind)), &blob->id, error_r);

	/* There seldom is one, and to delete nothing costs more than to look. */
	if (result == STORE_FOUND &&
	    !db_run(cache, "DELETE FROM blob WHERE id = ?", DB_ARGS(DB_INT(blob->id)), error_r))
		return STORE_FAILED;
	if (result != STORE_FAILED)
		result = make_room(user, blob->size, room, error_r);
	if (result != STORE_FOUND)
		return result;
	/* Any failure undoes the transaction, so OR FAIL only spares a journal for the trigger. */
	if (!db_run(cache,
		    "INSERT OR FAIL INTO blob (view, kind, user, size, last_use) VALUES (?1, ?2, ?3, ?4,"
		    " 1 + coalesce((SELECT max(last_use) FROM blob"
		    " WHERE user = ?3 AND last_use BETWEEN ?5 AND ?6), ?5))",
		    DB_ARGS(DB_INT(blob->view), DB_INT(blob->kind), DB_INT(user->id),
			    DB_INT(blob->size), DB_INT(spare ? FIRST_SPARE_USE : 0),
			    DB_INT(spare ? -1 : INT64_MAX)),
		    error_r))
		return STORE_FAILED;
	blob->id = sqlite3_last_insert_rowid(cache->handle);
	return STORE_FOUND;
}

/* The last chunk is short, or even empty, so that every offset up to the size has one. */
static bool write_chunks(struct store_user *user, const struct blob *blob, struct slice bytes,
			 size_t *done, struct error *error_r)
{
	size_t end = MIN_OF(*done + STORE_STEP_BYTES, bytes.len);
	size_t end_chunk = end / CHUNK_SIZE + (end == bytes.len);
	struct buf sealed = {0};
	bool written = true;

	for (size_t chunk = *done / CHUNK_SIZE; written && chunk < end_chunk; chunk++) {
		struct seal_row row = seal_row_of(blob, chunk);

		seal_close(user->sealer, &row, slice_sub(bytes, chunk * CHUNK_SIZE, CHUNK_SIZE),
			   &sealed);
		written =
			db_run(&user->store->cache, "REPLACE INTO chunk VALUES (?, ?)",
			       DB_ARGS(DB_INT(chunk_id(blob, chunk)), DB_BYTES(buf_slice(&sealed))),
			       error_r);
	}
	buf_free(&sealed);
	*done = end;
	return written;
}

static bool put_step(struct store_user *user, const struct store_blob *wanted, size_t *done,
		     struct error *error_r)
{
	struct blob blob = {0, wanted->view, wanted->kind, wanted->bytes.len};
	/* Between two steps it may have been evicted. */
	enum store_result result =
		*done == 0
			? begin_blob(user, wanted->room, &blob, error_r)
			: db_get_integer(
				  &user->store->cache,
				  "SELECT id FROM blob WHERE view = ? AND kind = ? AND size = ?",
				  DB_ARGS(DB_INT(blob.view), DB_INT(blob.kind), DB_INT(blob.size)),
				  &blob.id, error_r);

	if (result == STORE_FOUND)
		return write_chunks(user, &blob, wanted->bytes, done, error_r);
	*done = blob.size;
	return result == STORE_MISSING;
}

bool store_blob_put(struct store_user *user, const struct store_blob *blob, size_t *done,
		    struct error *error_r)
{
	bool written;

	store_begin(user->store);
	written = store_lock_both(user->store, error_r) && put_step(user, blob, done, error_r);
	return store_finish(user->store, written, error_r);
}

static bool change_blobs(struct store_user *user, const char *sql, int64_t view,
			 struct error *error_r)
{
	bool written;

	store_begin(user->store);
	written =
		store_lock_both(user->store, error_r) &&
		db_run(&user->store->cache, sql, DB_ARGS(DB_INT(view), DB_INT(user->id)), error_r);
	return store_finish(user->store, written, error_r);
}

bool store_blob_touch(struct store_user *user, int64_t view, struct error *error_r)
{
	return change_blobs(user,
			    "UPDATE blob SET last_use ="
			    " 1 + max(0, (SELECT max(last_use) FROM blob WHERE user = ?2))"
			    " WHERE view = ?1",
			    view, error_r);
}

bool store_blob_drop(struct store_user *user, int64_t view, struct error *error_r)
{
	return change_blobs(user, "DELETE FROM blob WHERE view = ? AND +user = ?", view, error_r);
}

enum store_result store_blob_size(struct store_user *user, int64_t view, enum store_blob_kind kind,
				  size_t *size_r, struct error *error_r)
{
	struct db_query query;
	struct blob blob;
	bool found;

	if (!store_cache_ready(user->store, error_r))
		return STORE_FAILED;
	query = select_blob(user, view, kind);
	found = next_blob(&query, &blob);
	*size_r = found ? blob.size : 0;
	if (!store_cache_read_end(&query, error_r))
		return STORE_FAILED;
	return found ? STORE_FOUND : STORE_MISSING;
}

/* The query that found the blob is still open, so the chunks are of the same moment. */
static enum store_result read_range(struct store_user *user, const struct blob *blob, size_t offset,
				    size_t len, struct buf *out, struct error *error_r)
{
	size_t at = MIN_OF(offset, blob->size);
	size_t end = at + MIN_OF(len, blob->size - at);
	size_t chunk = at / CHUNK_SIZE;
	size_t last = end > at ? (end - 1) / CHUNK_SIZE : chunk;
	size_t start = out->len;
	struct db_query query =
		db_start(&user->store->cache,
			 "SELECT sealed FROM chunk WHERE id BETWEEN ? AND ? ORDER BY id",
			 DB_ARGS(DB_INT(chunk_id(blob, chunk)), DB_INT(chunk_id(blob, last))));
	struct buf plain = {0};
	bool read;

	for (; chunk <= last && db_next(&query); chunk++) {
		struct seal_row row = seal_row_of(blob, chunk);
		struct slice wanted;

		buf_clear(&plain);
		if (!seal_open(user->sealer, &row, db_blob(&query, 0), &plain))
			break;
		/* Only now is the size known to be true. */
		buf_reserve(out, end - at);
		wanted = slice_sub(buf_slice(&plain), at % CHUNK_SIZE, end - at);
		buf_add(out, wanted);
		at += wanted.len;
	}
	buf_free(&plain);
	read = store_cache_read_end(&query, error_r);
	if (read && chunk > last)
		return STORE_FOUND;
	buf_truncate(out, start);
	return read ? STORE_MISSING : STORE_FAILED;
}

enum store_result store_blob_read(struct store_user *user, struct db_query *query, size_t offset,
				  size_t len, struct buf *out, struct error *error_r)
{
	enum store_result result = STORE_MISSING;
	struct blob blob;

	while (result == STORE_MISSING && next_blob(query, &blob))
		result = read_range(user, &blob, offset, len, out, error_r);
	return store_cache_read_end(query, error_r) ? result : STORE_FAILED;
}

enum store_result store_blob_get(struct store_user *user, int64_t view, enum store_blob_kind kind,
				 size_t offset, size_t len, struct buf *out, struct error *error_r)
{
	struct db_query query;

	if (!store_cache_ready(user->store, error_r))
		return STORE_FAILED;
	query = select_blob(user, view, kind);
	return store_blob_read(user, &query, offset, len, out, error_r);
}

enum store_result store_original_get(struct store_user *user, struct slice fingerprint,
				     struct buf *out, struct error *error_r)
{
	struct seal_row row = seal_row_named(user->sealer, SEAL_FINGERPRINT, fingerprint);
	struct db_query query;

	if (!store_cache_ready(user->store, error_r))
		return STORE_FAILED;
	query = db_start(&user->store->cache,
			 SELECT_BLOBS
			 "JOIN fingerprint ON fingerprint.id = view WHERE tag = ? AND kind = ?",
			 DB_ARGS(DB_BYTES(seal_tag(&row)), DB_INT(STORE_BLOB_ORIGINAL)));
	return store_blob_read(user, &query, 0, SIZE_MAX, out, error_r);
}
