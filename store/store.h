/*
 * The store: two SQLite databases in the state folder, their content sealed row by row.
 *
 * store.db is precious. It holds users (user.h), keys and notes (note.h), device passwords
 * (device.h), mailboxes (mailbox.h), each view's verdict (view.h) and the pointers to it (place.h).
 * cache.db holds summaries and whole messages (summary.h, blob.h), and the search index (index.h).
 * Any of it may be gone at any time: a damaged or deleted cache is replaced by an empty one, and
 * reads simply find nothing.
 *
 * Several processes may have the store open, and none that only reads waits for one that writes.
 * Calls block, and a handle belongs to one thread at a time. A failure is reported and never
 * fatal: the next call tries again. Close every user before store_close().
 */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "util/error.h"
#include "util/slice.h"

#define STORE_PRECIOUS_FILE "store.db"
#define STORE_CACHE_FILE "cache.db"
#define STORE_MASTER_KEY_FILE "master.key"

struct store;

/* What a lookup gives. Only STORE_FAILED sets the error, and it must not be taken for absence. */
enum store_result {
	STORE_FAILED,
	STORE_MISSING,
	STORE_FOUND,
};

/*
 * Opens the store in `directory`, creating both on first use and migrating an older schema. If
 * `master_key` is empty it is read from the folder's key file, which is made with a new store.
 * Returns NULL, having changed nothing, if the key is wrong or missing or the schema is newer.
 */
struct store *store_open(const char *directory, struct slice master_key, struct error *error_r);
/* NULL is allowed. */
void store_close(struct store *store);

/*
 * Another handle on the same store, for a thread that writes. store_connect() comes before its use.
 * Its commits do not wait for the disk: the caller runs store_flush() every second or so. A commit
 * still survives the death of the process, but a power cut undoes those since the flush.
 */
struct store *store_copy(const struct store *store);
/* Harmless if it is connected. */
bool store_connect(struct store *store, struct error *error_r);
/* Whether this handle has changed the precious database since the last call. */
bool store_needs_flush(struct store *store);
/* Waits until those changes are on the disk. It alone may run beside the handle's thread. */
bool store_flush(const struct store *store, struct error *error_r);

/*
 * Makes the writes up to store_commit() one transaction; each write outside is its own. Pairs
 * may nest. Other writers wait meanwhile. Once a write
 * has failed, so do the later ones and the commit: checking the commit is enough. The cache
 * never takes its part of a transaction unless the precious database has taken its own. Only a
 * transaction that changes the precious database waits for the disk.
 */
void store_begin(struct store *store);
bool store_commit(struct store *store, struct error *error_r);
/* Ends it, and undoes it, for a failure that is not the store's. */
void store_abort(struct store *store);
/* Whether the transaction that has just failed did so for another process's lock. */
bool store_was_busy(const struct store *store);

/* Whether keys, devices, users or a UIDVALIDITY offset have changed since the last call. Cheap. */
bool store_changed(struct store *store);

/*
 * One short step of removing the views that have lost their last pointer, and then of giving their
 * room back to the file system. `more_r` tells whether another step is due.
 */
bool store_tidy(struct store *store, bool *more_r, struct error *error_r);
/* All of those steps, and first drops cached rows that a crash or a restored backup has disowned.
 */
bool store_sweep(struct store *store, struct error *error_r);

/* Reads the whole precious database and fails if its structure is damaged. */
bool store_verify(struct store *store, struct error *error_r);

/* Writes a consistent copy of the precious database to `path`, which must not exist. */
bool store_backup(struct store *store, const char *path, struct error *error_r);

#endif
