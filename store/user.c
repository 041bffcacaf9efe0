/* Users, each with a random secret from which their own keys derive. */
#include "store/internal.h"

#include "util/pack.h"

/* The row of the user with this login name, in any ASCII letter case. */
static struct seal_row row_of(const struct store *store, struct slice name)
{
	struct buf lower = {0};
	struct seal_row row;

	buf_add_lower(&lower, name);
	row = seal_row_named(store->root, SEAL_USER, buf_slice(&lower));
	buf_free(&lower);
	return row;
}

struct store_user *store_user_unseal(struct store *store, const struct db_query *query,
				     struct error *error_r)
{
	struct seal_row row = seal_row_tagged(SEAL_USER, db_blob(query, 1));
	struct store_user *user = NULL;
	struct buf plain = {0};

	if (seal_open(store->root, &row, db_blob(query, 2), &plain)) {
		user = xmalloc(sizeof(*user));
		*user = (struct store_user){
			.store = store,
			.id = db_integer(query, 0),
			.sealer = sealer_new(slice_head(buf_slice(&plain), SEAL_SECRET_SIZE),
					     SLICE("")),
			.quota = UINT64_MAX,
		};
	} else {
		db_fail_damaged(&store->precious, "a user does not unseal", error_r);
	}
	buf_free(&plain);
	return user;
}

static enum store_result load(struct store *store, const struct seal_row *row,
			      struct store_user **user_r, struct error *error_r)
{
	struct db_query query =
		db_start(&store->precious, "SELECT id, tag, sealed FROM user WHERE tag = ?",
			 DB_ARGS(DB_BYTES(seal_tag(row))));
	bool found = db_next(&query);

	*user_r = found ? store_user_unseal(store, &query, error_r) : NULL;
	if (!db_end(&query, error_r) || (found && *user_r == NULL))
		return STORE_FAILED;
	return found ? STORE_FOUND : STORE_MISSING;
}

/* Leaves the user alone if another process has just made them. */
static bool create(struct store *store, const struct seal_row *row, struct slice name,
		   struct error *error_r)
{
	struct buf lower = {0};
	struct buf plain = {0};
	struct buf sealed = {0};
	uint32_t generation;
	bool written;

	seal_random(buf_reserve(&plain, SEAL_SECRET_SIZE), SEAL_SECRET_SIZE);
	buf_commit(&plain, SEAL_SECRET_SIZE);
	buf_add_lower(&lower, name);
	pack_bytes(&plain, buf_slice(&lower));
	seal_close(store->root, row, buf_slice(&plain), &sealed);
	/* So that a user who is erased and added again does not repeat a generation. */
	seal_random(&generation, sizeof(generation));

	store_begin(store);
	written =
		store_lock_precious(store, error_r) &&
		db_run(&store->precious,
		       "INSERT OR IGNORE INTO user (tag, sealed, key_generation) VALUES (?, ?, ?)",
		       DB_ARGS(DB_BYTES(seal_tag(row)), DB_BYTES(buf_slice(&sealed)),
			       DB_INT(generation)),
		       error_r);
	buf_free(&lower);
	buf_free(&plain);
	buf_free(&sealed);
	return store_finish(store, written, error_r);
}

struct store_user *store_user_open(struct store *store, const char *name, struct error *error_r)
{
	struct seal_row row = row_of(store, slice_of(name));
	struct store_user *user;
	enum store_result result = load(store, &row, &user, error_r);

	if (result == STORE_MISSING && create(store, &row, slice_of(name), error_r)) {
		result = load(store, &row, &user, error_r);
		if (result == STORE_MISSING)
			error_set(error_r, "the user has just been removed; try again");
	}
	return user;
}

enum store_result store_user_is_known(struct store *store, const char *name, struct error *error_r)
{
	struct seal_row row = row_of(store, slice_of(name));
	int64_t id;

	return db_get_integer(&store->precious, "SELECT id FROM user WHERE tag = ?",
			      DB_ARGS(DB_BYTES(seal_tag(&row))), &id, error_r);
}

/* No name has a NUL, so this is nobody's tag. */
struct digest store_user_pseudonym(struct store *store, const char *name)
{
	struct buf text = {0};
	struct seal_row row;

	buf_add(&text, SLICE("pseudonym\0"));
	buf_add_str(&text, name);
	row = row_of(store, buf_slice(&text));
	buf_free(&text);
	return digest_from(seal_tag(&row));
}

struct store_user *store_user_copy(const struct store_user *user, struct store *store)
{
	struct store_user *copy = xmalloc(sizeof(*copy));

	*copy = (struct store_user){.store = store,
				    .id = user->id,
				    .sealer = sealer_copy(user->sealer),
				    .quota = user->quota};
	if (user->linked != NULL)
		copy->linked = store_user_copy(user->linked, store);
	return copy;
}

void store_user_close(struct store_user *user)
{
	if (user == NULL)
		return;
	store_user_close(user->linked);
	sealer_free(user->sealer);
	free(user);
}

void store_user_link(struct store_user *user, struct store_user *other)
{
	while (user->linked != NULL)
		user = user->linked;
	user->linked = other;
}

struct store_user *store_user_next(const struct store_user *user)
{
	return user->linked;
}

struct store *store_user_store(const struct store_user *user)
{
	return user->store;
}

void store_user_set_quota(struct store_user *user, uint64_t bytes)
{
	user->quota = bytes;
}

bool store_user_erase(struct store_user *user, struct error *error_r)
{
	struct store *store = user->store;
	bool erased;

	store_begin(store);
	erased = store_lock_precious(store, error_r) &&
		 db_run(&store->precious, "DELETE FROM user WHERE id = ?",
			DB_ARGS(DB_INT(user->id)), error_r);
	return store_finish(store, erased, error_r) && store_sweep(store, error_r);
}

static bool count_states(struct store *store, int64_t mailbox_id, struct store_usage *usage,
			 struct error *error_r)
{
	struct db_query query =
		db_start(&store->precious, "SELECT state FROM place WHERE id BETWEEN ? AND ?",
			 PLACE_RANGE(mailbox_id, 0, UINT32_MAX));

	while (db_next(&query))
		usage->messages[(uint8_t)db_integer(&query, 0)]++;
	return db_end(&query, error_r);
}

bool store_user_usage(struct store_user *user, struct store_usage *usage_r, struct error *error_r)
{
	struct store *store = user->store;
	struct db_query query;
	bool counted;

	*usage_r = (struct store_usage){0};
	if (!store_cache_ready(store, error_r))
		return false;
	query = db_start(&store->cache, "SELECT bytes FROM usage WHERE user = ?",
			 DB_ARGS(DB_INT(user->id)));
	if (db_next(&query))
		usage_r->blob_bytes = (uint64_t)db_integer(&query, 0);
	counted = store_cache_read_end(&query, error_r);

	query = db_start(&store->precious,
			 "SELECT id FROM mailbox WHERE user = ? AND sealed IS NOT NULL",
			 DB_ARGS(DB_INT(user->id)));
	while (counted && db_next(&query)) {
		usage_r->mailboxes++;
		counted = count_states(store, db_integer(&query, 0), usage_r, error_r);
	}
	return db_end(&query, error_r) && counted;
}
