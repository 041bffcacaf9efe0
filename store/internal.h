/* What the store's files share. Nothing outside store/ includes this. */
#ifndef STORE_INTERNAL_H
#define STORE_INTERNAL_H

#include "store/db.h"
#include "store/mailbox.h"
#include "store/seal.h"

struct store {
	char *directory;
	struct db precious;
	struct db cache;
	struct sealer *root; /* seals the users' secrets */
	int64_t news;	     /* the count that store_changed() last saw */
	int64_t next_view;   /* 0 until the first is given out */
	bool shrunk;	     /* store_tidy() owes the cache a checkpoint */
	int64_t flushed_changes;
	const char *log_path; /* the precious write-ahead log; SQLite owns the string */

	unsigned int depth; /* of store_begin() */
	bool failed;	    /* a write of this transaction has, for this reason: */
	struct error failure;
};

struct store_user {
	struct store *store;
	int64_t id;
	struct sealer *sealer;
	uint64_t quota;
	unsigned int filters_put;  /* through this handle */
	struct store_user *linked; /* the next in the row, which this one owns */
};

static inline int64_t store_place_id(int64_t mailbox_id, uint32_t uid)
{
	return mailbox_id << 32 | uid;
}

/* The two parameters of "id BETWEEN ? AND ?" for a mailbox's UIDs. */
#define PLACE_RANGE(mailbox_id, first, last)                                                       \
	DB_ARGS(DB_INT(store_place_id(mailbox_id, first)), DB_INT(store_place_id(mailbox_id, last)))

/* files.c */

/* Takes the lock under which databases are made and replaced. close() the result, unless -1. */
int store_files_lock(const char *directory, struct error *error_r);
/* Takes one of many other locks, without waiting: STORE_MISSING if another descriptor has it. */
enum store_result store_files_try_lock(const char *directory, int64_t number, int *fd_r,
				       struct error *error_r);
/* Creates an empty file of mode 0600, unless it exists. */
bool store_files_create(const char *directory, const char *path, struct error *error_r);
/* Gives a file that root has made to the folder's owner, who runs the proxy. */
void store_files_adopt(const char *directory, const char *path);
/* Deletes a database with its journal. */
void store_files_discard(const struct db *db);

/* master.c: both set store->root. `master_key` is as for store_open(). */

bool store_root_create(struct store *store, struct slice master_key, struct error *error_r);
bool store_root_unlock(struct store *store, struct slice master_key, struct error *error_r);

/* store.c */

/* Comes before any use of the cache: replaces one that is damaged or gone. */
bool store_cache_ready(struct store *store, struct error *error_r);

/* upgrade.c */

/* Completes the step from format 1 with what that format's cache knows, in the step's transaction.
 */
bool store_upgrade_views(struct store *store, struct error *error_r);

/* user.c */

/* The user at which a query for (id, tag, sealed) stands, or NULL. */
struct store_user *store_user_unseal(struct store *store, const struct db_query *query,
				     struct error *error_r);

/* transaction.c. A write is store_begin(), a store_lock...(), its statements, store_finish(). */

bool store_lock_precious(struct store *store, struct error *error_r);
bool store_lock_both(struct store *store, struct error *error_r);
/* Fails the transaction with `error` unless `written`, and does as store_commit(). */
bool store_finish(struct store *store, bool written, struct error *error);
/* All of that for one statement on the precious database. */
bool store_write(struct store *store, const char *sql, const struct db_value *args,
		 struct error *error_r);
/* As db_end() for a read of the cache, in which damage is absence. */
bool store_cache_read_end(struct db_query *query, struct error *error_r);
/* As seal_close(), but refuses a value that is too large. */
bool store_seal(struct store_user *user, const struct seal_row *row, struct slice plain,
		struct buf *sealed_r, struct error *error_r);

/* mailbox.c */

/* Locks both databases, and fails if the mailbox is stale. */
bool store_mailbox_lock(struct store_user *user, const struct store_mailbox *mailbox,
			struct error *error_r);

/* summary.c */

/* Each deletes from the cache: all that it has of a view, or the facts of ordinary mail. */
bool store_cache_drop_view(struct store *store, int64_t view, struct error *error_r);
bool store_cache_drop_places(struct store *store, int64_t mailbox_id, uint32_t first, uint32_t last,
			     struct error *error_r);

/* index.c and segment.c: both need the two databases locked. */

bool store_index_drop_view(struct store *store, int64_t view, struct error *error_r);
/* Rids one segment of the filters whose entries have gone. STORE_MISSING if none has any. */
enum store_result store_segments_tidy(struct store *store, struct error *error_r);

/* blob.c */

/* As store_blob_get(), from the first intact blob of a query for (id, view, kind, size). Ends it.
 */
enum store_result store_blob_read(struct store_user *user, struct db_query *query, size_t offset,
				  size_t len, struct buf *out, struct error *error_r);

#endif
