/* A user's part of the store, sealed under a key that serves no other user. */
#ifndef STORE_USER_H
#define STORE_USER_H

#include "store/store.h"
#include "util/digest.h"

struct store_user;

/*
 * A handle on the user with this login name, in any ASCII letter case, who is created if new.
 * Returns NULL on failure. Several handles on one user see the same data.
 */
struct store_user *store_user_open(struct store *store, const char *name, struct error *error_r);
/* The same user through `store`, which is from store_copy(). Reads nothing. */
struct store_user *store_user_copy(const struct store_user *user, struct store *store);
/* NULL is allowed. */
void store_user_close(struct store_user *user);

/* Whether the store has a user with this login name, in any ASCII letter case. Creates none. */
enum store_result store_user_is_known(struct store *store, const char *name, struct error *error_r);
/* A digest of the name, in any ASCII letter case, that nobody can compute without this store. */
struct digest store_user_pseudonym(struct store *store, const char *name);

/*
 * Puts `other` at the end of a row of handles, which is copied and closed with `user`. The row is
 * for callers that want to read them all: the store's own calls, but for
 * store_key_generation(), see only the handle that they are given.
 */
void store_user_link(struct store_user *user, struct store_user *other);
/* The next in the row, or NULL. */
struct store_user *store_user_next(const struct store_user *user);

/* The store that the handle came from, for store_begin() and store_commit(). */
struct store *store_user_store(const struct store_user *user);

/* Bounds the user's blobs (blob.h) from the next one that is put through this handle. */
void store_user_set_quota(struct store_user *user, uint64_t bytes);

/* Erases the user with their keys, devices and cache. Writes through open handles then fail. */
bool store_user_erase(struct store_user *user, struct error *error_r);

struct store_usage {
	uint64_t mailboxes;
	uint64_t messages[UINT8_MAX + 1]; /* by state */
	uint64_t blob_bytes;
};

bool store_user_usage(struct store_user *user, struct store_usage *usage_r, struct error *error_r);

#endif
