/* Places and hints. They are precious, so that losing the cache changes what no UID shows. */
#include "store/place.h"

#include "store/internal.h"

static bool each(struct db_query query, store_place_visit *visit, void *context,
		 struct error *error_r)
{
	for (bool wanted = true; wanted && db_next(&query);) {
		const struct store_place place = {
			.uid = (uint32_t)db_integer(&query, 0),
			.state = (uint8_t)db_integer(&query, 1),
			.view = db_integer(&query, 2),
		};

		wanted = visit(&place, context);
	}
	return db_end(&query, error_r);
}

bool store_place_each(struct store_user *user, const struct store_mailbox *mailbox, uint32_t first,
		      uint32_t last, store_place_visit *visit, void *context, struct error *error_r)
{
	return each(
		db_start(&user->store->precious,
			 "SELECT id, state, view FROM place WHERE id BETWEEN ? AND ? ORDER BY id",
			 PLACE_RANGE(mailbox->id, first, last)),
		visit, context, error_r);
}

bool store_hint_each(struct store_user *user, const struct store_mailbox *mailbox, uint32_t first,
		     uint32_t last, store_place_visit *visit, void *context, struct error *error_r)
{
	return each(db_start(&user->store->precious,
			     "SELECT id, 0, view FROM hint WHERE id BETWEEN ? AND ? ORDER BY id",
			     PLACE_RANGE(mailbox->id, first, last)),
		    visit, context, error_r);
}

enum store_result store_place_find_view(struct store_user *user, int64_t view,
					struct error *error_r)
{
	int64_t id;

	return db_get_integer(&user->store->precious,
			      "SELECT id FROM place WHERE view = ?1"
			      " UNION ALL SELECT id FROM hint WHERE view = ?1",
			      DB_ARGS(DB_INT(view)), &id, error_r);
}

/*
 * If the hint was wrong, its view is another UID's of the same copy. So it goes to the hint that
 * has named this UID's true view, or else to one that names none.
 */
static bool settle_hint(struct db *db, int64_t id, int64_t view, struct error *error_r)
{
	int64_t claimed;
	enum store_result hinted =
		db_get_integer(db, "SELECT coalesce(view, 0) FROM hint WHERE id = ?",
			       DB_ARGS(DB_INT(id)), &claimed, error_r);

	if (hinted != STORE_FOUND)
		return hinted == STORE_MISSING;
	return (claimed == view ||
		db_run(db,
		       "WITH own AS (SELECT batch FROM hint WHERE id = ?1)"
		       " UPDATE hint SET view = nullif(?3, 0) WHERE id = coalesce("
		       " (SELECT id FROM hint WHERE view = ?2 AND batch IN own),"
		       " (SELECT id FROM hint WHERE view IS NULL AND batch IN own))",
		       DB_ARGS(DB_INT(id), DB_INT(view), DB_INT(claimed)), error_r)) &&
	       db_run(db, "DELETE FROM hint WHERE id = ?", DB_ARGS(DB_INT(id)), error_r);
}

static bool keep_place(const struct store_place *place, void *context)
{
	*(struct store_place *)context = *place;
	return false;
}

static enum store_result put_place(struct store_user *user, const struct store_mailbox *mailbox,
				   struct store_place *place, int64_t former, struct error *error_r)
{
	struct db *db = &user->store->precious;
	int64_t id = store_place_id(mailbox->id, place->uid);
	const struct db_value *view = DB_ARGS(DB_INT(place->view));
	struct store_place present = {0};
	enum store_result result = STORE_FOUND;
	int64_t ignored;
	bool written;

	if (!store_place_each(user, mailbox, place->uid, place->uid, keep_place, &present, error_r))
		return STORE_FAILED;
	if (present.state != 0 && (present.view != former || former == 0)) {
		/* The view that has lost may have been put for this place alone. */
		written = place->view == 0 ||
			  db_run(db, "INSERT OR IGNORE INTO loose VALUES (?)", view, error_r);
		*place = present;
		return written ? STORE_FOUND : STORE_FAILED;
	}
	if (place->view != 0)
		result = db_get_integer(db, "SELECT id FROM view WHERE id = ?", view, &ignored,
					error_r);
	if (result != STORE_FOUND)
		return result;
	written = (present.uid == 0 ||
		   db_run(db, "DELETE FROM place WHERE id = ?", DB_ARGS(DB_INT(id)), error_r)) &&
		  db_run(db, "INSERT INTO place VALUES (?, ?, nullif(?, 0))",
			 DB_ARGS(DB_INT(id), DB_INT(place->state), DB_INT(place->view)), error_r) &&
		  settle_hint(db, id, place->view, error_r);
	return written ? STORE_FOUND : STORE_FAILED;
}

enum store_result store_place_put(struct store_user *user, const struct store_mailbox *mailbox,
				  struct store_place *place, int64_t former, struct error *error_r)
{
	enum store_result result = STORE_FAILED;

	store_begin(user->store);
	if (store_mailbox_lock(user, mailbox, error_r))
		result = put_place(user, mailbox, place, former, error_r);
	return store_finish(user->store, result != STORE_FAILED, error_r) ? result : STORE_FAILED;
}

bool store_places_put_plain(struct store_user *user, const struct store_mailbox *mailbox,
			    const uint32_t *uids, size_t count, uint8_t state,
			    struct error *error_r)
{
	bool written;

	store_begin(user->store);
	written = store_mailbox_lock(user, mailbox, error_r);
	for (size_t i = 0; written && i < count; i++)
		written = put_place(user, mailbox, &(struct store_place){uids[i], state, 0}, 0,
				    error_r) != STORE_FAILED;
	return store_finish(user->store, written, error_r);
}

/*
 * The view, or 0, that a UID has or is said to have. STORE_MISSING if nothing is known of it, or
 * not its opening: that of a retired view, or of one from format 1, may be any other message's too.
 */
static enum store_result find_claim(struct db *db, int64_t id, int64_t *view_r,
				    struct error *error_r)
{
	return db_get_integer(db,
			      "SELECT coalesce(claim.view, 0) FROM"
			      " (SELECT view FROM place WHERE id = ?1"
			      " UNION ALL SELECT view FROM hint WHERE id = ?1) AS claim"
			      " LEFT JOIN view AS own ON own.id = claim.view"
			      " WHERE claim.view IS NULL OR opening IS NOT NULL",
			      DB_ARGS(DB_INT(id)), view_r, error_r);
}

/* Another session may have met the copy first, and shown its view. */
static bool put_hint(struct db *db, int64_t id, int64_t batch, int64_t view, struct error *error_r)
{
	return db_run(db,
		      "INSERT OR IGNORE INTO hint SELECT ?1, ?2, nullif(?3, 0)"
		      " WHERE NOT EXISTS (SELECT * FROM place WHERE id = ?1)"
		      " AND NOT EXISTS (SELECT * FROM view AS own JOIN view AS twin"
		      " USING (user, opening) WHERE own.id = ?3 AND twin.id != ?3)",
		      DB_ARGS(DB_INT(id), DB_INT(batch), DB_INT(view)), error_r);
}

bool store_hints_put(struct store_user *user, const struct store_mailbox *source,
		     const struct store_mailbox *target, const struct store_copied *copies,
		     size_t count, struct error *error_r)
{
	struct db *db = &user->store->precious;
	int64_t *views = xcalloc(count, sizeof(*views));
	enum store_result result = STORE_FAILED;

	store_begin(user->store);
	if (store_mailbox_lock(user, target, error_r))
		result = STORE_FOUND;
	for (size_t i = 0; result == STORE_FOUND && i < count; i++)
		result = find_claim(db, store_place_id(source->id, copies[i].from), &views[i],
				    error_r);
	for (size_t i = 0; result == STORE_FOUND && i < count; i++) {
		if (!put_hint(db, store_place_id(target->id, copies[i].to),
			      store_place_id(target->id, copies[0].to), views[i], error_r))
			result = STORE_FAILED;
	}
	free(views);
	return store_finish(user->store, result != STORE_FAILED, error_r);
}

/* What is expunged is so under any offset, and a mailbox that has gone has no rows. */
bool store_place_forget(struct store_user *user, const struct store_mailbox *mailbox,
			uint32_t first, uint32_t last, struct error *error_r)
{
	const struct db_value *range = PLACE_RANGE(mailbox->id, first, last);
	struct store *store = user->store;
	bool written;

	store_begin(store);
	written = store_lock_both(store, error_r) &&
		  db_run(&store->precious, "DELETE FROM place WHERE id BETWEEN ? AND ?", range,
			 error_r) &&
		  db_run(&store->precious, "DELETE FROM hint WHERE id BETWEEN ? AND ?", range,
			 error_r) &&
		  db_run(&store->precious, "DELETE FROM replacement WHERE id BETWEEN ? AND ?",
			 range, error_r) &&
		  db_run(&store->precious, "DELETE FROM withheld WHERE id BETWEEN ? AND ?", range,
			 error_r) &&
		  store_cache_drop_places(store, mailbox->id, first, last, error_r);
	return store_finish(store, written, error_r);
}

bool store_places_refresh(struct store_user *user, struct store_mailbox *mailbox,
			  const struct store_place *places, size_t count, size_t *forgotten_r,
			  struct error *error_r)
{
	struct db *db = &user->store->precious;
	bool written;

	*forgotten_r = 0;
	if (count == 0)
		return true;
	store_begin(user->store);
	written = store_lock_both(user->store, error_r);
	for (size_t i = 0; written && i < count; i++) {
		written = db_run(db, "DELETE FROM place WHERE id = ? AND coalesce(view, 0) = ?",
				 DB_ARGS(DB_INT(store_place_id(mailbox->id, places[i].uid)),
					 DB_INT(places[i].view)),
				 error_r);
		*forgotten_r += written && sqlite3_changes(db->handle) > 0;
	}
	written = written && (*forgotten_r == 0 || store_mailbox_refresh(user, mailbox, error_r));
	return store_finish(user->store, written, error_r);
}

bool store_withheld_put(struct store_user *user, const struct store_mailbox *mailbox, uint32_t uid,
			struct error *error_r)
{
	return store_write(
		user->store, "INSERT OR IGNORE INTO withheld SELECT ? FROM mailbox WHERE id = ?",
		DB_ARGS(DB_INT(store_place_id(mailbox->id, uid)), DB_INT(mailbox->id)), error_r);
}

enum store_result store_withheld_find(struct store_user *user, const struct store_mailbox *mailbox,
				      uint32_t uid, struct error *error_r)
{
	int64_t id;

	return db_get_integer(&user->store->precious, "SELECT id FROM withheld WHERE id = ?",
			      DB_ARGS(DB_INT(store_place_id(mailbox->id, uid))), &id, error_r);
}
