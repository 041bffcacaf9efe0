/* Opens and closes the two databases, and replaces a cache that is damaged or gone. */
#include "store/internal.h"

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

/* On failure, closing the database undoes the transaction. */
static bool open_precious(struct store *store, struct slice master_key, struct error *error_r)
{
	struct db *db = &store->precious;
	int64_t version;

	if ((is_absent(db->path) && !may_start_anew(store, error_r)) ||
	    !store_folder_create(store->directory, db->path, error_r) || !db_open(db, error_r) ||
	    !schema_version(db, &schema_precious, &version, error_r))
		return false;
	if (version == 0 ? !may_start_anew(store, error_r)
			 : !store_root_unlock(store, master_key, error_r))
		return false;
	if (!db_script(db, schema_precious.settings, error_r))
		return false;
	return version == schema_precious.step_count ||
	       (db_script(db, "BEGIN IMMEDIATE", error_r) &&
		schema_migrate(db, &schema_precious, version, error_r) &&
		(version > 0 || store_root_create(store, master_key, error_r)) &&
		db_script(db, "COMMIT", error_r));
}

static bool open_cache(struct store *store, struct error *error_r)
{
	struct db *db = &store->cache;
	int64_t version;

	/* A journal left by a deleted cache must not be taken for the new one's. */
	if (is_absent(db->path))
		store_folder_discard(db);
	return store_folder_create(store->directory, db->path, error_r) && db_open(db, error_r) &&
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
	ARRAY_FREE(&store->used_blobs);
	if (discard) {
		log_warning("%s is damaged; starting with an empty cache", db->path);
		store_folder_discard(db);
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
	lock = store_folder_lock(store->directory, error_r);
	if (lock < 0)
		return false;
	ready = reopen_cache(store, error_r);
	close(lock);
	return ready;
}

struct store *store_open(const char *directory, struct slice master_key, struct error *error_r)
{
	struct store *store = xcalloc(1, sizeof(*store));
	bool opened;
	int lock;

	store->directory = xstrdup(directory);
	store->precious.path = xasprintf("%s/" STORE_PRECIOUS_FILE, directory);
	store->precious.if_damaged = "restore it from a backup";
	store->cache.path = xasprintf("%s/" STORE_CACHE_FILE, directory);
	store->cache.if_damaged = "it will be rebuilt, so try again";

	lock = file_make_directory(directory, error_r) ? store_folder_lock(directory, error_r) : -1;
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
	if (store->used_blobs.count > 0) {
		store_begin(store);
		/* If this fails, some blobs only seem older than they are. */
		store_finish(store,
			     store_lock_both(store, &error) &&
				     store_record_blob_uses(store, &error),
			     &error);
	}
	/* So that damage which only a read has met does not await the next process. */
	if (store->cache.handle != NULL && store->cache.damaged)
		store_cache_ready(store, &error);
	db_close(&store->cache);
	db_close(&store->precious);
	sealer_free(store->root);
	ARRAY_FREE(&store->used_blobs);
	free(store->cache.path);
	free(store->precious.path);
	free(store->directory);
	free(store);
}

bool store_changed(struct store *store)
{
	int64_t before = store->data_version;
	struct error ignored;

	/* A failure leaves 0, so that the caller looks for itself and meets the cause. */
	db_get_integer(&store->precious, "PRAGMA data_version", NULL, &store->data_version,
		       &ignored);
	return store->data_version != before;
}
