/* Views in the precious database. They are found by ID, or by a keyed hash of their opening. */
#include "store/view.h"

#include "store/internal.h"
#include "store/limits.h"
#include "util/pack.h"

/* Above every ID that a view of format 1 has, and far enough from the top to count up from. */
#define FIRST_ID (INT64_C(3) << 61)
#define RANDOM_ID_BITS 60

#define SELECT_VIEWS "SELECT id, state, source, verdict, alias FROM view "

int64_t store_view_new_id(struct store *store)
{
	uint64_t random;

	/* Consecutive, so that a listing reads neighbouring rows. */
	if (store->next_view == 0) {
		seal_random(&random, sizeof(random));
		store->next_view = FIRST_ID + (int64_t)(random >> (64 - RANDOM_ID_BITS));
	}
	return store->next_view++;
}

/* 64 bits of a tag make a small index. What it finds is checked against the sealed source. */
static int64_t short_tag(const struct store_user *user, enum seal_kind kind, struct slice name)
{
	struct seal_row row;
	struct unpack in;

	if (name.len == 0)
		return 0;
	row = seal_row_named(user->sealer, kind, name);
	in = unpack_start(seal_tag(&row));
	return (int64_t)(unpack_u64(&in) | 1);
}

static int64_t opening_tag(const struct store_user *user, const struct digest *opening)
{
	return short_tag(user, SEAL_OPENING, digest_slice(opening));
}

/* An empty value stays empty. */
static bool seal_value(struct store_user *user, enum seal_kind kind, int64_t id, struct slice plain,
		       struct buf *sealed_r, struct error *error_r)
{
	struct seal_row row = seal_row_numbered(kind, (uint64_t)id, 0, 0, 0);

	return plain.len == 0 || store_seal(user, &row, plain, sealed_r, error_r);
}

static bool open_value(struct store_user *user, enum seal_kind kind, int64_t id,
		       struct slice sealed, struct buf *plain)
{
	struct seal_row row = seal_row_numbered(kind, (uint64_t)id, 0, 0, 0);

	buf_clear(plain);
	return sealed.len == 0 || seal_open(user->sealer, &row, sealed, plain);
}

static void pack_source(const struct store_source *source, struct buf *out)
{
	buf_add(out, digest_slice(&source->digest));
	buf_add(out, digest_slice(&source->opening));
	pack_u64(out, source->size);
	pack_u64(out, source->reported_size);
}

static bool unpack_source(struct slice packed, struct store_source *source_r)
{
	struct unpack in = unpack_start(packed);

	source_r->digest = digest_from(unpack_raw(&in, DIGEST_SIZE));
	source_r->opening = digest_from(unpack_raw(&in, DIGEST_SIZE));
	source_r->size = unpack_u64(&in);
	source_r->reported_size = unpack_u64(&in);
	return !in.failed;
}

/* Reads the row at which a query of SELECT_VIEWS stands. False if it does not unseal. */
static bool read_view(struct store_user *user, const struct db_query *query, struct buf *storage,
		      struct store_view *view_r)
{
	*view_r = (struct store_view){.id = db_integer(query, 0),
				      .state = (uint8_t)db_integer(query, 1)};
	if (!open_value(user, SEAL_SOURCE, view_r->id, db_blob(query, 2), storage))
		return false;
	view_r->has_source = unpack_source(buf_slice(storage), &view_r->source);
	if (!open_value(user, SEAL_VERDICT, view_r->id, db_blob(query, 3), storage))
		return false;
	view_r->verdict = buf_slice(storage);
	return true;
}

enum store_result store_view_get(struct store_user *user, int64_t id, struct buf *storage,
				 struct store_view *view_r, struct error *error_r)
{
	struct db_query query =
		db_start(&user->store->precious, SELECT_VIEWS "WHERE id = ? AND user = ?",
			 DB_ARGS(DB_INT(id), DB_INT(user->id)));
	bool found = db_next(&query);
	bool intact = !found || read_view(user, &query, storage, view_r) ||
		      db_fail_damaged(query.db, "a verdict does not unseal", error_r);

	if (!db_end(&query, error_r) || !intact)
		return STORE_FAILED;
	return found ? STORE_FOUND : STORE_MISSING;
}

static struct db_query select_by_opening(struct store_user *user, int64_t tag)
{
	return db_start(&user->store->precious,
			SELECT_VIEWS "WHERE user = ? AND opening = ? LIMIT ?",
			DB_ARGS(DB_INT(user->id), DB_INT(tag), DB_INT(STORE_MAX_TWINS)));
}

/* Sets `view->id` to that of an equal view, if there is one. */
static enum store_result find_twin(struct store_user *user, struct store_view *view, int64_t tag,
				   struct error *error_r)
{
	struct db_query query = select_by_opening(user, tag);
	struct buf storage = {0};
	struct store_view other;
	bool found = false;

	while (!found && db_next(&query)) {
		found = read_view(user, &query, &storage, &other) && other.state == view->state &&
			digest_equal(&other.source.digest, &view->source.digest) &&
			slice_equal(other.verdict, view->verdict);
	}
	if (found)
		view->id = other.id;
	buf_free(&storage);
	if (!db_end(&query, error_r))
		return STORE_FAILED;
	return found ? STORE_FOUND : STORE_MISSING;
}

static bool write_view(struct store_user *user, const struct store_view *view, int64_t opening,
		       int64_t alias, struct error *error_r)
{
	struct buf plain = {0};
	struct buf source = {0};
	struct buf verdict = {0};
	bool written;

	if (view->has_source)
		pack_source(&view->source, &plain);
	/* A view that has a source and no opening is retired, and stays so. */
	written = seal_value(user, SEAL_SOURCE, view->id, buf_slice(&plain), &source, error_r) &&
		  seal_value(user, SEAL_VERDICT, view->id, view->verdict, &verdict, error_r) &&
		  db_run(&user->store->precious,
			 "INSERT INTO view VALUES (?, ?, ?3, nullif(?4, 0), nullif(?5, 0),"
			 " nullif(?6, x''), nullif(?7, x'')) ON CONFLICT (id) DO UPDATE SET"
			 " state = ?3, source = excluded.source, verdict = excluded.verdict,"
			 " opening = iif(source IS NULL, excluded.opening, opening),"
			 " alias = coalesce(alias, excluded.alias)",
			 DB_ARGS(DB_INT(view->id), DB_INT(user->id), DB_INT(view->state),
				 DB_INT(opening), DB_INT(alias), DB_BYTES(buf_slice(&source)),
				 DB_BYTES(buf_slice(&verdict))),
			 error_r);
	buf_free(&plain);
	buf_free(&source);
	buf_free(&verdict);
	return written;
}

static bool put_view(struct store_user *user, struct store_view *view, struct slice alias,
		     struct error *error_r)
{
	int64_t opening = view->has_source ? opening_tag(user, &view->source.opening) : 0;
	int64_t id;
	enum store_result known =
		db_get_integer(&user->store->precious, "SELECT id FROM view WHERE id = ?",
			       DB_ARGS(DB_INT(view->id)), &id, error_r);

	if (known == STORE_MISSING && view->has_source)
		known = find_twin(user, view, opening, error_r);
	return known != STORE_FAILED &&
	       write_view(user, view, opening, short_tag(user, SEAL_ALIAS, alias), error_r);
}

bool store_view_put(struct store_user *user, struct store_view *view, struct slice alias,
		    struct error *error_r)
{
	bool written;

	store_begin(user->store);
	written = store_lock_precious(user->store, error_r) && put_view(user, view, alias, error_r);
	return store_finish(user->store, written, error_r);
}

bool store_view_retire(struct store_user *user, int64_t id, struct error *error_r)
{
	return store_write(user->store, "UPDATE view SET opening = NULL, alias = NULL WHERE id = ?",
			   DB_ARGS(DB_INT(id)), error_r);
}

/* Some servers pair the UIDs of a copy wrongly, so any hint of the same copy will do. */
static enum store_result find_hint(struct store_user *user, int64_t place, int64_t view,
				   struct error *error_r)
{
	int64_t id;

	return db_get_integer(&user->store->precious,
			      "SELECT id FROM hint WHERE view = ?"
			      " AND batch = (SELECT batch FROM hint WHERE id = ?)",
			      DB_ARGS(DB_INT(view), DB_INT(place)), &id, error_r);
}

static bool fits(const struct store_source *source, const struct store_glimpse *glimpse)
{
	return digest_equal(&source->opening, &glimpse->opening) && glimpse->reported_size > 0 &&
	       (glimpse->reported_size == source->size ||
		glimpse->reported_size == source->reported_size);
}

enum store_result store_view_confirm(struct store_user *user, const struct store_mailbox *mailbox,
				     uint32_t uid, const struct store_glimpse *glimpse,
				     struct store_view *view_r, struct error *error_r)
{
	int64_t alias = short_tag(user, SEAL_ALIAS, glimpse->alias);
	struct db_query query = select_by_opening(user, opening_tag(user, &glimpse->opening));
	enum store_result claimed = STORE_MISSING;
	struct buf storage = {0};
	struct store_view view;
	struct digest digest;
	bool ambiguous = false;
	size_t fitting = 0;

	for (size_t seen = 1; claimed != STORE_FAILED && db_next(&query); seen++) {
		ambiguous |= seen == STORE_MAX_TWINS;
		if (!read_view(user, &query, &storage, &view) || !fits(&view.source, glimpse))
			continue;
		ambiguous |= fitting++ > 0 && !digest_equal(&digest, &view.source.digest);
		digest = view.source.digest;
		if (claimed == STORE_FOUND || view.state == 0)
			continue;
		*view_r = (struct store_view){.id = view.id, .state = view.state};
		claimed = alias != 0 && db_integer(&query, 4) == alias
				  ? STORE_FOUND
				  : find_hint(user, store_place_id(mailbox->id, uid), view.id,
					      error_r);
	}
	buf_free(&storage);
	if (!db_end(&query, error_r))
		return STORE_FAILED;
	return claimed == STORE_FOUND && ambiguous ? STORE_MISSING : claimed;
}
