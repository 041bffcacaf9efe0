/* Work on the store as a whole: sweeping, verifying and backing up. */
#include "store/internal.h"

#include <fcntl.h>
#include <unistd.h>

static const char first_cached_message[] =
	"SELECT min(id) FROM (SELECT min(id) AS id FROM message WHERE id >= ?1"
	" UNION ALL SELECT min(message) FROM blob WHERE message >= ?1)";

static bool sweep(struct store *store, struct error *error_r)
{
	int64_t next = 0;

	for (;;) {
		int64_t message;
		int64_t mailbox;
		enum store_result result = db_get_integer(&store->cache, first_cached_message,
							  DB_ARGS(DB_INT(next)), &message, error_r);

		if (result != STORE_FOUND)
			return result == STORE_MISSING;
		if (message < next || message >> 32 >= INT32_MAX)
			return db_fail_damaged(&store->cache, "a row is out of place", error_r);
		result = db_get_integer(&store->precious, "SELECT id FROM mailbox WHERE id = ?",
					DB_ARGS(DB_INT(message >> 32)), &mailbox, error_r);
		if (result == STORE_FAILED ||
		    (result == STORE_MISSING &&
		     !store_cache_forget(store, message >> 32, 0, UINT32_MAX, error_r)))
			return false;
		next = store_message_id((message >> 32) + 1, 0);
	}
}

bool store_sweep(struct store *store, struct error *error_r)
{
	store_begin(store);
	return store_finish(store, store_lock_both(store, error_r) && sweep(store, error_r),
			    error_r) ||
	       (store->cache.damaged && store_cache_ready(store, error_r));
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
