/* Whole messages in the cache, in sealed chunks, under each user's quota. */
#include "store/blob.h"

#include "store/internal.h"
#include "store/limits.h"

/* Both are part of the format on disk. */
#define CHUNK_SIZE (64 * KIB)
#define CHUNK_NUMBER_BITS 16

_Static_assert(STORE_MAX_BLOB / CHUNK_SIZE < 1 << CHUNK_NUMBER_BITS, "chunk numbers must fit");

struct blob {
	int64_t id;
	int64_t message;
	enum store_blob_kind kind;
	size_t size;
};

/* The size is in each chunk's seal, so that a blob cannot be cut short unnoticed. */
static struct seal_place place_of(const struct blob *blob, size_t chunk)
{
	return seal_place_numbered(SEAL_CHUNK, (uint64_t)blob->message, blob->kind, blob->size,
				   chunk);
}

static uint64_t chunk_id(const struct blob *blob, size_t chunk)
{
	return (uint64_t)blob->id << CHUNK_NUMBER_BITS | chunk;
}

/* The order of use matters only when something must go, so reads are written down only then. */
static void note_use(struct store *store, int64_t id)
{
	size_t count = store->used_blobs.count;
	int64_t *ids = store->used_blobs.items;

	if (count > 0 && ids[count - 1] == id)
		return;
	if (count == STORE_MAX_PENDING_USES) {
		memmove(ids, ids + count / 2, count / 2 * sizeof(*ids));
		store->used_blobs.count = count / 2;
	}
	*ARRAY_PUSH(&store->used_blobs) = id;
}

bool store_record_blob_uses(struct store *store, struct error *error_r)
{
	bool written = true;

	for (size_t i = 0; written && i < store->used_blobs.count; i++)
		written = db_run(&store->cache,
				 "UPDATE blob SET last_use = (SELECT max(last_use) + 1"
				 " FROM blob AS other WHERE other.user = blob.user) WHERE id = ?",
				 DB_ARGS(DB_INT(store->used_blobs.items[i])), error_r);
	store->used_blobs.count = 0;
	return written;
}

static bool evict_down_to(struct store_user *user, uint64_t bytes, struct error *error_r)
{
	struct db *cache = &user->store->cache;
	const struct db_value *args = DB_ARGS(DB_INT(user->id));
	int64_t used;

	do {
		if (db_get_integer(cache, "SELECT bytes FROM usage WHERE user = ?", args, &used,
				   error_r) == STORE_FAILED)
			return false;
		if ((uint64_t)used <= bytes)
			return true;
		if (!db_run(cache,
			    "DELETE FROM blob WHERE id ="
			    " (SELECT id FROM blob WHERE user = ? ORDER BY last_use LIMIT 1)",
			    args, error_r))
			return false;
	} while (sqlite3_changes(cache->handle) > 0);
	return db_fail_damaged(cache, "it counts bytes that it does not hold", error_r);
}

static bool insert(struct store_user *user, struct blob *blob, struct slice bytes,
		   struct error *error_r)
{
	struct db *cache = &user->store->cache;
	struct buf sealed = {0};
	bool written = db_run(cache,
			      "INSERT INTO blob (message, kind, user, size, last_use)"
			      " SELECT ?1, ?2, ?3, ?4, coalesce(max(last_use), 0) + 1"
			      " FROM blob WHERE user = ?3",
			      DB_ARGS(DB_INT(blob->message), DB_INT(blob->kind), DB_INT(user->id),
				      DB_INT(blob->size)),
			      error_r);

	blob->id = sqlite3_last_insert_rowid(cache->handle);
	/* The last chunk is short, or even empty, so that every offset up to the size has one. */
	for (size_t chunk = 0; written && chunk <= bytes.len / CHUNK_SIZE; chunk++) {
		struct seal_place place = place_of(blob, chunk);

		seal_close(user->sealer, &place, slice_sub(bytes, chunk * CHUNK_SIZE, CHUNK_SIZE),
			   &sealed);
		written =
			db_run(cache, "REPLACE INTO chunk VALUES (?, ?)",
			       DB_ARGS(DB_INT(chunk_id(blob, chunk)), DB_BYTES(buf_slice(&sealed))),
			       error_r);
	}
	buf_free(&sealed);
	return written;
}

bool store_blob_put(struct store_mailbox *mailbox, uint32_t uid, enum store_blob_kind kind,
		    struct slice bytes, struct error *error_r)
{
	struct store_user *user = mailbox->user;
	struct blob blob = {0, store_message_id(mailbox->id, uid), kind, bytes.len};
	bool fits = bytes.len <= user->quota && bytes.len <= STORE_MAX_BLOB;
	bool written;

	store_begin(user->store);
	written = store_mailbox_write(mailbox, error_r) &&
		  store_record_blob_uses(user->store, error_r) &&
		  db_run(&user->store->cache, "DELETE FROM blob WHERE message = ? AND kind = ?",
			 DB_ARGS(DB_INT(blob.message), DB_INT(kind)), error_r) &&
		  evict_down_to(user, user->quota - (fits ? bytes.len : 0), error_r) &&
		  (!fits || insert(user, &blob, bytes, error_r));
	return store_finish(user->store, written, error_r);
}

#define SELECT_BLOBS "SELECT blob.id, blob.message, blob.kind, blob.size FROM blob "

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

static struct db_query select_blob(struct store_mailbox *mailbox, uint32_t uid,
				   enum store_blob_kind kind)
{
	return db_start(&mailbox->user->store->cache, SELECT_BLOBS "WHERE message = ? AND kind = ?",
			DB_ARGS(DB_INT(store_message_id(mailbox->id, uid)), DB_INT(kind)));
}

enum store_result store_blob_size(struct store_mailbox *mailbox, uint32_t uid,
				  enum store_blob_kind kind, size_t *size_r, struct error *error_r)
{
	struct db_query query;
	struct blob blob;
	bool found;

	if (!store_mailbox_read(mailbox, error_r))
		return STORE_FAILED;
	query = select_blob(mailbox, uid, kind);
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
		struct seal_place place = place_of(blob, chunk);
		struct slice wanted;

		buf_clear(&plain);
		if (!seal_open(user->sealer, &place, db_blob(&query, 0), &plain))
			break;
		/* Only now is the size known to be true. */
		buf_reserve(out, end - at);
		wanted = slice_sub(buf_slice(&plain), at % CHUNK_SIZE, end - at);
		buf_add(out, wanted);
		at += wanted.len;
	}
	buf_free(&plain);
	read = store_cache_read_end(&query, error_r);
	if (read && chunk > last) {
		note_use(user->store, blob->id);
		return STORE_FOUND;
	}
	buf_truncate(out, start);
	return read ? STORE_MISSING : STORE_FAILED;
}

/* Reads from the first blob of the query that is intact, and ends the query. */
static enum store_result read_any(struct store_user *user, struct db_query *query, size_t offset,
				  size_t len, struct buf *out, struct error *error_r)
{
	enum store_result result = STORE_MISSING;
	struct blob blob;

	while (result == STORE_MISSING && next_blob(query, &blob))
		result = read_range(user, &blob, offset, len, out, error_r);
	return store_cache_read_end(query, error_r) ? result : STORE_FAILED;
}

enum store_result store_blob_get(struct store_mailbox *mailbox, uint32_t uid,
				 enum store_blob_kind kind, size_t offset, size_t len,
				 struct buf *out, struct error *error_r)
{
	struct db_query query;

	if (!store_mailbox_read(mailbox, error_r))
		return STORE_FAILED;
	query = select_blob(mailbox, uid, kind);
	return read_any(mailbox->user, &query, offset, len, out, error_r);
}

enum store_result store_original_get(struct store_user *user, struct slice fingerprint,
				     struct buf *out, struct error *error_r)
{
	struct seal_place place = seal_place_named(user->sealer, SEAL_FINGERPRINT, fingerprint);
	struct db_query query;

	if (!store_cache_ready(user->store, error_r))
		return STORE_FAILED;
	query = db_start(&user->store->cache,
			 SELECT_BLOBS "JOIN message ON message.id = blob.message"
				      " WHERE fingerprint = ? AND kind = ?",
			 DB_ARGS(DB_BYTES(seal_tag(&place)), DB_INT(STORE_BLOB_ORIGINAL)));
	return read_any(user, &query, 0, SIZE_MAX, out, error_r);
}
