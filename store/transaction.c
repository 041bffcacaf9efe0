/*
 * Transactions over both databases. Every writer locks the precious one first, even to write only
 * the cache: no two can then deadlock, and no refresh can come between a check and a write.
 */
#include "store/internal.h"

#include "store/limits.h"

#include <fcntl.h>
#include <unistd.h>

static bool lock(struct db *db, struct error *error_r)
{
	return db_in_transaction(db) || db_run(db, "BEGIN IMMEDIATE", NULL, error_r);
}

static bool commit(struct db *db, struct error *error_r)
{
	return !db_in_transaction(db) || db_run(db, "COMMIT", NULL, error_r);
}

void store_begin(struct store *store)
{
	if (store->depth++ == 0)
		store->precious.busy = store->cache.busy = false;
}

bool store_lock_precious(struct store *store, struct error *error_r)
{
	if (store->failed) {
		*error_r = store->failure;
		return false;
	}
	return lock(&store->precious, error_r);
}

bool store_lock_both(struct store *store, struct error *error_r)
{
	return store_lock_precious(store, error_r) && store_cache_ready(store, error_r) &&
	       lock(&store->cache, error_r);
}

bool store_commit(struct store *store, struct error *error_r)
{
	bool succeeded = !store->failed;

	if (store->failed)
		*error_r = store->failure;
	if (--store->depth > 0)
		return succeeded;
	/* In this order, no view is ever cached without the notes that keep it from leaking. */
	succeeded =
		succeeded && commit(&store->precious, error_r) && commit(&store->cache, error_r);
	db_roll_back(&store->precious);
	db_roll_back(&store->cache);
	store->failed = false;
	return succeeded;
}

bool store_finish(struct store *store, bool written, struct error *error)
{
	if (!written && !store->failed) {
		store->failed = true;
		store->failure = *error;
	}
	return store_commit(store, error);
}

bool store_write(struct store *store, const char *sql, const struct db_value *args,
		 struct error *error_r)
{
	bool written;

	store_begin(store);
	written =
		store_lock_precious(store, error_r) && db_run(&store->precious, sql, args, error_r);
	return store_finish(store, written, error_r);
}

void store_abort(struct store *store)
{
	struct error error = {"the transaction was given up"};

	store_finish(store, false, &error);
}

bool store_was_busy(const struct store *store)
{
	return store->precious.busy || store->cache.busy;
}

bool store_needs_flush(struct store *store)
{
	int64_t before = store->flushed_changes;

	if (store->precious.handle != NULL)
		store->flushed_changes = sqlite3_total_changes64(store->precious.handle);
	return store->flushed_changes != before;
}

/* SQLite holds no lock on its write-ahead log, so closing another descriptor of it drops none. */
bool store_flush(const struct store *store, struct error *error_r)
{
	int fd = open(store->log_path, O_RDONLY | O_CLOEXEC);
	bool flushed = (fd >= 0 && fdatasync(fd) == 0) ||
		       error_set_errno(error_r, "cannot write %s to the disk", store->log_path);

	if (fd >= 0)
		close(fd);
	return flushed;
}

bool store_cache_read_end(struct db_query *query, struct error *error_r)
{
	return db_end(query, error_r) || query->db->damaged;
}

bool store_seal(struct store_user *user, const struct seal_row *row, struct slice plain,
		struct buf *sealed_r, struct error *error_r)
{
	if (plain.len > STORE_MAX_VALUE)
		return error_set(error_r, "the store takes no value of more than %zu bytes",
				 STORE_MAX_VALUE);
	seal_close(user->sealer, row, plain, sealed_r);
	return true;
}
