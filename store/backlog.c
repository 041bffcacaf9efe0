/* The table is filled when a store of format 1 is upgraded, and only shrinks. */
#include "store/backlog.h"

#include "store/internal.h"
#include "util/pack.h"

bool store_backlog_list(struct store_user *user, size_t most, struct buf *out,
			struct error *error_r)
{
	struct db_query query =
		db_start(&user->store->precious,
			 "SELECT view FROM backlog WHERE user = ? ORDER BY view LIMIT ?",
			 DB_ARGS(DB_INT(user->id), DB_INT(most)));

	while (db_next(&query))
		pack_u64(out, (uint64_t)db_integer(&query, 0));
	return db_end(&query, error_r);
}

bool store_backlog_remove(struct store_user *user, int64_t view, struct error *error_r)
{
	store_begin(user->store);
	bool written =
		store_lock_precious(user->store, error_r) &&
		db_run(&user->store->precious, "DELETE FROM backlog WHERE user = ? AND view = ?",
		       DB_ARGS(DB_INT(user->id), DB_INT(view)), error_r);

	return store_finish(user->store, written, error_r);
}
