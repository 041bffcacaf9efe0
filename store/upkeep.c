/* Work on the store as a whole: tidying, verifying and backing up. */
#include "store/internal.h"

#include "store/limits.h"
#include "util/log.h"

#include <fcntl.h>
#include <unistd.h>

/* With fewer free pages than these, or than this share of the cache, it is left as it is. */
#define SHRINK_PAGES 8
#define SHRINK_SHARE 32
#define CHECKPOINT_PATIENCE_MS 20

static bool collect_view(struct store *store, int64_t view, struct error *error_r)
{
	struct db *db = &store->precious;
	const struct db_value *args = DB_ARGS(DB_INT(view));

	return db_run(db, "DELETE FROM loose WHERE view = ?", args, error_r) &&
	       db_run(db,
		      "DELETE FROM view WHERE id = ?1"
		      " AND NOT EXISTS (SELECT * FROM place WHERE view = ?1)"
		      " AND NOT EXISTS (SELECT * FROM hint WHERE view = ?1)",
		      args, error_r) &&
	       (sqlite3_changes(db->handle) == 0 || store_cache_drop_view(store, view, error_r));
}

/* STORE_FOUND if some may be left. */
static enum store_result collect_views(struct store *store, struct error *error_r)
{
	enum store_result result = STORE_FOUND;

	for (size_t i = 0; result == STORE_FOUND && i < STORE_STEP_VIEWS; i++) {
		int64_t view;

		result = db_get_integer(&store->precious, "SELECT min(view) FROM loose", NULL,
					&view, error_r);
		if (result == STORE_FOUND && !collect_view(store, view, error_r))
			result = STORE_FAILED;
	}
	return result;
}

/* STORE_FOUND if it has given some pages back. */
static enum store_result shrink_cache(struct db *cache, struct error *error_r)
{
	int64_t wanted;
	enum store_result result = db_get_integer(
		cache,
		"SELECT 1 FROM pragma_freelist_count, pragma_page_count, pragma_auto_vacuum"
		" WHERE auto_vacuum = 2 AND freelist_count > max(?, page_count / ?)",
		DB_ARGS(DB_INT(SHRINK_PAGES), DB_INT(SHRINK_SHARE)), &wanted, error_r);

	if (result == STORE_FOUND && !db_script(cache, "PRAGMA incremental_vacuum(256)", error_r))
		return STORE_FAILED;
	return result;
}

/* The file itself shrinks only at a checkpoint. If readers are in the way, a later one does it. */
static void truncate_cache(struct db *cache)
{
	sqlite3_busy_timeout(cache->handle, CHECKPOINT_PATIENCE_MS);
	sqlite3_wal_checkpoint_v2(cache->handle, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
	sqlite3_busy_timeout(cache->handle, STORE_BUSY_TIMEOUT_MS);
}

bool store_tidy(struct store *store, bool *more_r, struct error *error_r)
{
	enum store_result result = STORE_FAILED;

	store_begin(store);
	if (store_lock_both(store, error_r))
		result = collect_views(store, error_r);
	if (result == STORE_MISSING)
		result = store_segments_tidy(store, error_r);
	if (result == STORE_MISSING) {
		result = shrink_cache(&store->cache, error_r);
		store->shrunk |= result == STORE_FOUND;
	}
	*more_r = result == STORE_FOUND;
	if (!store_finish(store, result != STORE_FAILED, error_r))
		return false;
	if (!*more_r && store->shrunk) {
		truncate_cache(&store->cache);
		store->shrunk = false;
	}
	return true;
}

/* Rows of the cache that belong to something in the precious database. */
struct belongings {
	const char *next;  /* the lowest owner from ? on that the cache has rows of */
	const char *owner; /* finds it there */
	bool (*drop)(struct store *store, int64_t owner, struct error *error_r);
};

static bool drop_mailbox(struct store *store, int64_t id, struct error *error_r)
{
	return store_cache_drop_places(store, id, 0, UINT32_MAX, error_r);
}

static const struct belongings belongings[] = {
	{"SELECT min(id) FROM listing WHERE id >= ?", "SELECT id FROM view WHERE id = ?",
	 store_cache_drop_view},
	{"SELECT min(view) FROM blob WHERE view >= ?", "SELECT id FROM view WHERE id = ?",
	 store_cache_drop_view},
	{"SELECT min(view) FROM entry WHERE view >= ?", "SELECT id FROM view WHERE id = ?",
	 store_cache_drop_view},
	{"SELECT min(id) >> 32 FROM order_facts WHERE id >= ? << 32",
	 "SELECT id FROM mailbox WHERE id = ?", drop_mailbox},
};

static bool drop_disowned(struct store *store, const struct belongings *rows, struct error *error_r)
{
	for (int64_t next = 0;;) {
		int64_t owner;
		enum store_result result = db_get_integer(&store->cache, rows->next,
							  DB_ARGS(DB_INT(next)), &owner, error_r);

		if (result != STORE_FOUND)
			return result == STORE_MISSING;
		if (owner < next || owner == INT64_MAX)
			return db_fail_damaged(&store->cache, "a row is out of order", error_r);
		result = db_get_integer(&store->precious, rows->owner, DB_ARGS(DB_INT(owner)),
					&next, error_r);
		if (result == STORE_FAILED ||
		    (result == STORE_MISSING && !rows->drop(store, owner, error_r)))
			return false;
		next = owner + 1;
	}
}

/* A cache of format 1 cannot give pages back until it has been written anew, once. */
static bool make_shrinkable(struct db *cache, struct error *error_r)
{
	int64_t mode;
	bool done =
		db_get_integer(cache, "PRAGMA auto_vacuum", NULL, &mode, error_r) != STORE_FAILED;
	struct error ignored;

	if (!done || mode != 0)
		return done;
	log_info("compacting %s, once", cache->path);
	done = db_script(cache,
			 "PRAGMA temp_store = FILE; PRAGMA auto_vacuum = INCREMENTAL; VACUUM",
			 error_r);
	db_script(cache, "PRAGMA temp_store = MEMORY", &ignored);
	truncate_cache(cache);
	return done;
}

static bool sweep(struct store *store, struct error *error_r)
{
	bool swept;
	bool more = true;

	store_begin(store);
	swept = store_lock_both(store, error_r);
	for (size_t i = 0; swept && i < COUNT_OF(belongings); i++)
		swept = drop_disowned(store, &belongings[i], error_r);
	swept = store_finish(store, swept, error_r);
	while (swept && more)
		swept = store_tidy(store, &more, error_r);
	return swept && make_shrinkable(&store->cache, error_r);
}

bool store_sweep(struct store *store, struct error *error_r)
{
	return sweep(store, error_r) || (store->cache.damaged && store_cache_ready(store, error_r));
}

bool store_verify(struct store *store, struct error *error_r)
{
	struct db_query query = db_start(&store->precious, "PRAGMA integrity_check(1)", NULL);
	bool intact = db_next(&query) && slice_equal(db_blob(&query, 0), SLICE("ok"));

	return db_end(&query, error_r) &&
	       (intact || db_fail_damaged(&store->precious, "it fails SQLite's check", error_r));
}

bool store_backup(struct store *store, const char *path, struct error *error_r)
{
	/* SQLite would make the file readable by all, and does not sync it. */
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	char *name;
	bool copied;

	if (fd < 0)
		return error_set_errno(error_r, "cannot create %s", path);
	/* SQLite may be built to take a name that starts with "file:" for a URI. */
	name = xasprintf("%s%s", path[0] == '/' ? "" : "./", path);
	copied = (db_run(&store->precious, "VACUUM INTO CAST(? AS TEXT)",
			 DB_ARGS(DB_BYTES(slice_of(name))), error_r) ||
		  error_prefix(error_r, "cannot copy the store to %s", path)) &&
		 (fsync(fd) == 0 || error_set_errno(error_r, "cannot write %s", path));
	free(name);
	close(fd);
	if (!copied)
		unlink(path);
	return copied;
}
