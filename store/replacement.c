/* The `replacement` table, and two columns of `mailbox`. */
#include "store/replacement.h"

#include "store/internal.h"

static bool read_rows(struct db *db, const struct store_mailbox *mailbox,
		      struct store_replacements *all, struct error *error_r)
{
	struct db_query query = db_start(db,
					 "SELECT id, stage, floor, copy, began FROM replacement"
					 " WHERE id BETWEEN ? AND ? ORDER BY id",
					 PLACE_RANGE(mailbox->id, 1, UINT32_MAX));

	while (db_next(&query)) {
		*ARRAY_PUSH(&all->rows) = (struct store_replacement){
			.uid = (uint32_t)db_integer(&query, 0),
			.stage = (enum store_stage)db_integer(&query, 1),
			.floor = (uint32_t)db_integer(&query, 2),
			.copy = (uint32_t)db_integer(&query, 3),
			.began = db_integer(&query, 4),
		};
	}
	return db_end(&query, error_r);
}

bool store_replacements_get(struct store_user *user, const struct store_mailbox *mailbox,
			    struct store_replacements *all_r, struct error *error_r)
{
	struct db *db = &user->store->precious;
	int64_t from = 0;
	bool read = db_get_integer(db, "SELECT reprobe_from FROM mailbox WHERE id = ?",
				   DB_ARGS(DB_INT(mailbox->id)), &from, error_r) != STORE_FAILED;

	*all_r = (struct store_replacements){.reprobe_from = (uint32_t)from};
	return read && read_rows(db, mailbox, all_r, error_r);
}

bool store_replacing_get(struct store_user *user, const struct store_mailbox *mailbox,
			 enum store_replacing *replacing_r, struct error *error_r)
{
	int64_t number = 0;
	enum store_result found =
		db_get_integer(&user->store->precious, "SELECT replacing FROM mailbox WHERE id = ?",
			       DB_ARGS(DB_INT(mailbox->id)), &number, error_r);

	*replacing_r = (enum store_replacing)number;
	return found != STORE_FAILED;
}

bool store_replacing_set(struct store_user *user, const struct store_mailbox *mailbox,
			 enum store_replacing replacing, struct error *error_r)
{
	return store_write(
		user->store, "UPDATE mailbox SET replacing = ? WHERE id = ? AND replacing != ?",
		DB_ARGS(DB_INT(replacing), DB_INT(mailbox->id), DB_INT(STORE_REPLACING_FAILED)),
		error_r);
}

bool store_reprobe_move(struct store_user *user, const struct store_mailbox *mailbox, uint32_t from,
			uint32_t to, struct error *error_r)
{
	return store_write(user->store,
			   "UPDATE mailbox SET reprobe_from = ? WHERE id = ?"
			   " AND ? IN (0, reprobe_from)",
			   DB_ARGS(DB_INT(to), DB_INT(mailbox->id), DB_INT(from)), error_r);
}

bool store_replacement_order(struct store_user *user, const struct store_mailbox *mailbox,
			     const struct store_place *place, enum store_stage stage,
			     struct error *error_r)
{
	return store_write(user->store,
			   "INSERT INTO replacement SELECT id, ?3, 0, 0, 0 FROM place"
			   " WHERE id = ?1 AND coalesce(view, 0) = ?2"
			   " ON CONFLICT (id) DO UPDATE SET stage = ?3 WHERE stage < ?4",
			   DB_ARGS(DB_INT(store_place_id(mailbox->id, place->uid)),
				   DB_INT(place->view), DB_INT(stage), DB_INT(STORE_STAGE_COPYING)),
			   error_r);
}

bool store_replacement_put(struct store_user *user, const struct store_mailbox *mailbox,
			   const struct store_replacement *row, struct error *error_r)
{
	int64_t id = store_place_id(mailbox->id, row->uid);
	struct store *store = user->store;
	bool written;

	if (row->stage == STORE_STAGE_NONE)
		return store_write(store, "DELETE FROM replacement WHERE id = ?",
				   DB_ARGS(DB_INT(id)), error_r);
	store_begin(store);
	written = store_mailbox_lock(user, mailbox, error_r) &&
		  db_run(&store->precious, "REPLACE INTO replacement VALUES (?, ?, ?, ?, ?)",
			 DB_ARGS(DB_INT(id), DB_INT(row->stage), DB_INT(row->floor),
				 DB_INT(row->copy), DB_INT(row->began)),
			 error_r);
	return store_finish(store, written, error_r);
}

static bool renumber(struct store_user *user, struct store_mailbox *mailbox, size_t *forgotten_r,
		     struct error *error_r)
{
	const struct db_value *due =
		DB_ARGS(DB_INT(store_place_id(mailbox->id, 1)),
			DB_INT(store_place_id(mailbox->id, UINT32_MAX)), DB_INT(STORE_STAGE_DUE));
	struct db *db = &user->store->precious;
	struct db_query query = db_start(db,
					 "SELECT id, view FROM replacement JOIN place USING (id)"
					 " WHERE id BETWEEN ? AND ? AND stage = ?",
					 due);
	ARRAY(struct store_place) places = {0};
	bool written;

	while (db_next(&query)) {
		*ARRAY_PUSH(&places) = (struct store_place){.uid = (uint32_t)db_integer(&query, 0),
							    .view = db_integer(&query, 1)};
	}
	written = db_end(&query, error_r) &&
		  store_places_refresh(user, mailbox, places.items, places.count, forgotten_r,
				       error_r) &&
		  db_run(db, "DELETE FROM replacement WHERE id BETWEEN ? AND ? AND stage = ?", due,
			 error_r);
	ARRAY_FREE(&places);
	return written;
}

bool store_replacements_renumber(struct store_user *user, struct store_mailbox *mailbox,
				 size_t *forgotten_r, struct error *error_r)
{
	bool written;

	*forgotten_r = 0;
	store_begin(user->store);
	written = store_lock_both(user->store, error_r) &&
		  renumber(user, mailbox, forgotten_r, error_r);
	return store_finish(user->store, written, error_r);
}

enum store_result store_replacement_lock(struct store_user *user,
					 const struct store_mailbox *mailbox, int *fd_r,
					 struct error *error_r)
{
	return store_files_try_lock(user->store->directory, mailbox->id, fd_r, error_r);
}
