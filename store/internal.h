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
	int64_t data_version;
	int64_t flushed_changes;
	const char *log_path; /* the precious write-ahead log; SQLite owns the string */

	unsigned int depth; /* of store_begin() */
	bool failed;	    /* a write of this transaction has, for this reason: */
	struct error failure;

	/* The blobs read since one was last put, oldest first. */
	ARRAY(int64_t) used_blobs;
};

struct store_user {
	unsigned int references;
	struct store *store;
	int64_t id;
	struct sealer *sealer;
	uint64_t quota;
};

struct store_mailbox {
	unsigned int references;
	struct store_user *user;
	int64_t id; /* changes with the server's UIDVALIDITY, and not with the name */
	uint32_t uidvalidity;
	uint32_t offset;
};

static inline int64_t store_message_id(int64_t mailbox_id, uint32_t uid)
{
	return mailbox_id << 32 | uid;
}

/* folder.c */

/* Takes the lock under which databases are made and replaced. close() the result, unless -1. */
int store_folder_lock(const char *directory, struct error *error_r);
/* Creates an empty file of mode 0600, unless it exists. */
bool store_folder_create(const char *directory, const char *path, struct error *error_r);
/* Gives a file that root has made to the folder's owner, who runs the proxy. */
void store_folder_adopt(const char *directory, const char *path);
/* Deletes a database with its journal. */
void store_folder_discard(const struct db *db);

/* master.c: both set store->root. `master_key` is as for store_open(). */

bool store_root_create(struct store *store, struct slice master_key, struct error *error_r);
bool store_root_unlock(struct store *store, struct slice master_key, struct error *error_r);

/* store.c */

/* Comes before any use of the cache: replaces one that is damaged or gone. */
bool store_cache_ready(struct store *store, struct error *error_r);

/* transaction.c. A write is store_begin(), a store_lock...(), its statements, store_finish(). */

bool store_lock_precious(struct store *store, struct error *error_r);
bool store_lock_both(struct store *store, struct error *error_r);
/* Fails the transaction with `error` unless `written`, and does as store_commit(). */
bool store_finish(struct store *store, bool written, struct error *error);
/* As db_end() for a read of the cache, in which damage is absence. */
bool store_cache_read_end(struct db_query *query, struct error *error_r);
/* As seal_close(), but refuses a value that is too large. */
bool store_seal(struct store_user *user, const struct seal_place *place, struct slice plain,
		struct buf *sealed_r, struct error *error_r);

/* mailbox.c: each fails for a stale handle. */

bool store_mailbox_read(struct store_mailbox *mailbox, struct error *error_r);
/* Locks both databases. */
bool store_mailbox_write(struct store_mailbox *mailbox, struct error *error_r);

/* message.c */

/* Deletes what the cache has of a mailbox's UIDs from `first` to `last`. */
bool store_cache_forget(struct store *store, int64_t mailbox_id, uint32_t first, uint32_t last,
			struct error *error_r);

/* blob.c */

/* Writes down store->used_blobs. The cache is locked. */
bool store_record_blob_uses(struct store *store, struct error *error_r);

#endif
