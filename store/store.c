/* Opens and closes the two databases, and replaces a cache that is damaged or gone. */
#include "store/internal.h"

#include "store/limits.h"
#include "store/schema.h"
#include "util/file.h"
#include "util/log.h"

#include <errno.h>
#include <unistd.h>

static bool is_absent(const char *path)
{
	return access(path, F_OK) != 0 && errno == ENOENT;
}

/* Going on with an empty store would forget, in silence, which mail is confidential. */
static bool may_start_anew(const struct store *store, struct error *error_r)
{
	return is_absent(store->cache.path) ||
	       error_set(error_r,
			 "%s is missing or empty, though the folder has been in use; restore it "
			 "from a backup, or delete " STORE_CACHE_FILE " too to start with no keys",
			 store->precious.path);
}

/* In write-ahead mode, only a connection that is alone on the file can get this lock. */
static bool exclude_older_release(struct db *db, struct error *error_r)
{
	sqlite3_busy_timeout(db->handle, STORE_BUSY_TIMEOUT_MS / 10);
	if (!db_script(db, "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT", error_r))
		return db->busy &&
		       error_set(error_r,
				 "%s has to be upgraded, but an older paperknife is using "
				 "it; stop or restart that one first",
				 db->path);
	sqlite3_busy_timeout(db->handle, STORE_BUSY_TIMEOUT_MS);
	return true;
}

/* On failure, closing the database undoes the transaction. */
static bool migrate_precious(struct store *store, struct slice master_key, int64_t version,
			     struct error *error_r)
{
	struct db *db = &store->precious;

	return (version == 0 || exclude_older_release(db, error_r)) &&
	       db_script(db, "BEGIN IMMEDIATE", error_r) &&
	       schema_migrate(db, &schema_precious, version, error_r) &&
	       (version != 0 || store_root_create(store, master_key, error_r)) &&
	       (version != 1 || store_upgrade_views(store, error_r)) &&
	       db_script(db, "COMMIT; PRAGMA locking_mode = NORMAL; SELECT * FROM news", error_r);
}

static bool open_precious(struct store *store, struct slice master_key, struct error *error_r)
{
	struct db *db = &store->precious;
	int64_t version;

	if ((is_absent(db->path) && !may_start_anew(store, error_r)) ||
	    !store_files_create(store->directory, db->path, error_r) || !db_open(db, error_r) ||
	    !schema_version(db, &schema_precious, &version, error_r))
		return false;
	if (version == 0 ? !may_start_anew(store, error_r)
			 : !store_root_unlock(store, master_key, error_r))
		return false;
	if (!db_script(db, schema_precious.settings, error_r))
		return false;
	return version == schema_precious.step_count ||
	       migrate_precious(store, master_key, version, error_r);
}

static bool open_cache(struct store *store, struct error *error_r)
{
	struct db *db = &store->cache;
	int64_t version;

	/* A journal left by a deleted cache must not be taken for the new one's. */
	if (is_absent(db->path))
		store_files_discard(db);
	return store_files_create(store->directory, db->path, error_r) && db_open(db, error_r) &&
	       schema_version(db, &schema_cache, &version, error_r) &&
	       db_script(db, schema_cache.settings, error_r) &&
	       (version == schema_cache.step_count ||
		(db_script(db, "BEGIN IMMEDIATE", error_r) &&
		 schema_migrate(db, &schema_cache, version, error_r) &&
		 db_script(db, "COMMIT", error_r)));
}

static void close_cache(struct store *store)
{
	struct db *db = &store->cache;
	/* If the file has moved, another process has put a new one under the name. */
	bool discard = db->handle != NULL && db->damaged && !db_has_moved(db);

	db_close(db);
	if (discard) {
		log_warning("%s is damaged; starting with an empty cache", db->path);
		store_files_discard(db);
	}
}

static bool reopen_cache(struct store *store, struct error *error_r)
{
	bool opened;

	close_cache(store);
	opened = open_cache(store, error_r);
	if (!opened && store->cache.damaged) {
		close_cache(store);
		opened = open_cache(store, error_r);
	}
	if (!opened)
		close_cache(store);
	return opened;
}

bool store_cache_ready(struct store *store, struct error *error_r)
{
	struct db *db = &store->cache;
	bool ready;
	int lock;

	if (db->open_queries > 0 || db_in_transaction(db) ||
	    (db->handle != NULL && !db->damaged && !db_has_moved(db)))
		return true;
	lock = store_files_lock(store->directory, error_r);
	if (lock < 0)
		return false;
	ready = reopen_cache(store, error_r);
	close(lock);
	return ready;
}

static struct store *store_new(const char *directory)
{
	struct store *store = xcalloc(1, sizeof(*store));

	store->directory = xstrdup(directory);
	store->precious.path = xasprintf("%s/" STORE_PRECIOUS_FILE, directory);
	store->precious.if_damaged = "restore it from a backup";
	store->cache.path = xasprintf("%s/" STORE_CACHE_FILE, directory);
	store->cache.if_damaged = "it will be rebuilt, so try again";
	return store;
}

struct store *store_copy(const struct store *store)
{
	struct store *copy = store_new(store->directory);

	copy->root = sealer_copy(store->root);
	return copy;
}

bool store_connect(struct store *store, struct error *error_r)
{
	struct db *db = &store->precious;

	if (db->handle != NULL)
		return true;
	/* A checkpoint still waits for the disk, so there are fewer. */
	if (!db_open(db, error_r) || !db_script(db, schema_precious.settings, error_r) ||
	    !db_script(db, "PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 16000",
		       error_r)) {
		db_close(db);
		return false;
	}
	/* SQLite follows a symbolic link, and keeps the log beside its target. */
	store->log_path = sqlite3_filename_wal(sqlite3_db_filename(db->handle, "main"));
	return true;
}

struct store *store_open(const char *directory, struct slice master_key, struct error *error_r)
{
	struct store *store = store_new(directory);
	bool opened;
	int lock;

	lock = file_make_directory(directory, error_r) ? store_files_lock(directory, error_r) : -1;
	opened = lock >= 0 && open_precious(store, master_key, error_r);
	if (lock >= 0)
		close(lock);
	if (!opened || !store_cache_ready(store, error_r)) {
		store_close(store);
		return NULL;
	}
	store_changed(store);
	return store;
}

void store_close(struct store *store)
{
	struct error error;

	if (store == NULL)
		return;
	/* So that damage which only a read has met does not await the next process. */
	if (store->cache.handle != NULL && store->cache.damaged)
		store_cache_ready(store, &error);
	db_close(&store->cache);
	db_close(&store->precious);
	sealer_free(store->root);
	free(store->cache.path);
	free(store->precious.path);
	free(store->directory);
	free(store);
}

bool store_changed(struct store *store)
{
	int64_t before = store->news;
	struct error ignored;

	/* A failure leaves 0, so that the caller looks for itself and meets the cause. */
	db_get_integer(&store->precious, "SELECT count FROM news", NULL, &store->news, &ignored);
	return store->news != before;
}
