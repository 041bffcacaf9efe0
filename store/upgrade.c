/*
 * From format 1, which kept each message's state and original only in the cache, and no digest.
 * This only reads that cache, whose own step comes later: whenever the process dies, nothing is
 * lost.
 */
#include "store/blob.h"
#include "store/internal.h"
#include "store/schema.h"
#include "store/view.h"
#include "util/progress.h"

#include <unistd.h>

/* In format 1's `message` table. Such a message has a view only if it has a verdict. */
#define STATE_ORDINARY 1

struct upgrade {
	struct store *store;
	struct store_user *user;
	struct buf verdict;
	struct buf original;
	struct progress progress;
};

/* Without the original, the verdict is not known to belong to any bytes. */
static bool take_source(struct upgrade *upgrade, struct store_view *view, struct error *error_r)
{
	struct db_query query =
		db_start(&upgrade->store->cache,
			 "SELECT id, message, kind, size FROM blob WHERE message = ? AND kind = ?",
			 DB_ARGS(DB_INT(view->id), DB_INT(STORE_BLOB_ORIGINAL)));
	enum store_result result;
	struct slice original;

	buf_clear(&upgrade->original);
	result = store_blob_read(upgrade->user, &query, 0, SIZE_MAX, &upgrade->original, error_r);
	original = buf_slice(&upgrade->original);
	view->has_source = result == STORE_FOUND;
	if (view->has_source)
		view->source = (struct store_source){.digest = digest_of(original),
						     .opening = digest_of_opening(original),
						     .size = original.len};
	return result != STORE_FAILED;
}

/* Puts the view anew, so that copies of one message come to share it. */
static bool upgrade_view(struct upgrade *upgrade, struct store_view *view, struct error *error_r)
{
	return take_source(upgrade, view, error_r) &&
	       db_run(&upgrade->store->precious, "DELETE FROM view WHERE id = ?",
		      DB_ARGS(DB_INT(view->id)), error_r) &&
	       store_view_put(upgrade->user, view, SLICE(""), error_r);
}

static bool upgrade_message(struct upgrade *upgrade, int64_t id, uint8_t state,
			    struct error *error_r)
{
	struct db *db = &upgrade->store->precious;
	struct store_view view = {.id = id};
	enum store_result found =
		store_view_get(upgrade->user, id, &upgrade->verdict, &view, error_r);

	view.state = state;
	/* A verdict that does not unseal stays as it is, and fails only its own message. */
	if (found == STORE_FAILED && !db->damaged)
		return false;
	db->damaged = false;
	if (found == STORE_MISSING && state == STATE_ORDINARY)
		view.id = 0;
	else if (found != STORE_FAILED && !upgrade_view(upgrade, &view, error_r))
		return false;
	progress_set(&upgrade->progress, upgrade->progress.done + 1, upgrade->progress.total);
	return db_run(db, "REPLACE INTO place VALUES (?, ?, nullif(?, 0))",
		      DB_ARGS(DB_INT(id), DB_INT(state), DB_INT(view.id)), error_r);
}

static bool upgrade_mailbox(struct upgrade *upgrade, int64_t mailbox_id, struct error *error_r)
{
	struct db_query query = db_start(&upgrade->store->cache,
					 "SELECT id, state FROM message WHERE id BETWEEN ? AND ?",
					 PLACE_RANGE(mailbox_id, 0, UINT32_MAX));
	bool upgraded = true;

	while (upgraded && db_next(&query)) {
		/* In a damaged cache, a row may be anywhere. */
		if (db_integer(&query, 0) >> 32 == mailbox_id)
			upgraded = upgrade_message(upgrade, db_integer(&query, 0),
						   (uint8_t)db_integer(&query, 1), error_r);
	}
	return store_cache_read_end(&query, error_r) && upgraded;
}

static void begin_progress(struct upgrade *upgrade)
{
	struct error ignored;
	int64_t count = 0;

	db_get_integer(&upgrade->store->cache, "SELECT count(*) FROM message", NULL, &count,
		       &ignored);
	progress_begin(&upgrade->progress, "messages", "upgrading the store");
	progress_set(&upgrade->progress, 0, (uint64_t)count);
}

static bool upgrade_mailboxes(struct upgrade *upgrade, struct error *error_r)
{
	struct db_query query = db_start(&upgrade->store->precious,
					 "SELECT user.id, user.tag, user.sealed, mailbox.id"
					 " FROM mailbox JOIN user ON user.id = mailbox.user",
					 NULL);
	bool upgraded = true;

	begin_progress(upgrade);
	while (upgraded && db_next(&query)) {
		upgrade->user = store_user_unseal(upgrade->store, &query, error_r);
		upgraded = upgrade->user != NULL &&
			   upgrade_mailbox(upgrade, db_integer(&query, 3), error_r);
		store_user_close(upgrade->user);
	}
	progress_end(&upgrade->progress);
	return db_end(&query, error_r) && upgraded;
}

bool store_upgrade_views(struct store *store, struct error *error_r)
{
	struct upgrade upgrade = {.store = store};
	struct db *cache = &store->cache;
	int64_t version;
	bool upgraded;

	if (access(cache->path, F_OK) != 0)
		return true;
	/* So that the writes below join the caller's transaction, and commit none of it. */
	store->depth++;
	if (db_open(cache, error_r) && schema_version(cache, &schema_cache, &version, error_r))
		upgraded = version != 1 || upgrade_mailboxes(&upgrade, error_r);
	else
		upgraded = cache->damaged;
	store->depth--;
	db_close(cache);
	buf_free(&upgrade.verdict);
	buf_free(&upgrade.original);
	return upgraded;
}
