/*
 * The search index's filters: singly, and packed into segments. A segment's directory lists its
 * views, and each of its rows in `band` has that band of all their filters, in that order.
 */
#include "store/segment.h"

#include "store/limits.h"
#include "util/pack.h"

/* Reading a filter's own row costs as much as so many more bytes would. */
#define ROW_WEIGHT (2 * KIB)
/* Single filters are packed when they weigh this much. */
#define SEGMENT_WEIGHT STORE_STEP_BYTES
#define ALL_BANDS UINT32_MAX

_Static_assert(STORE_FILTER_BANDS == 32, "a set of bands is 32 bits, and the schema shifts by 5");

#define SELECT_SINGLE                                                                              \
	"SELECT view, sealed FROM entry JOIN filter USING (id) WHERE user = ? AND segment = 0"

/* A segment in the clear. */
struct segment {
	int64_t id;
	/* A random number that ties the bands to it; then each view's ID and its size of band. */
	struct buf directory;
	struct buf bands[STORE_FILTER_BANDS];
};

/* A pass that keeps each filter whose entry is still in the segment. */
struct unpacking {
	struct store_filter_pass pass;
	struct store_user *user;
	int64_t segment;
	struct buf filter;
	bool failed;
	struct error *error_r;
};

static void segment_free(struct segment *segment)
{
	buf_free(&segment->directory);
	for (size_t i = 0; i < STORE_FILTER_BANDS; i++)
		buf_free(&segment->bands[i]);
}

static struct seal_row filter_row(int64_t view)
{
	return seal_row_numbered(SEAL_FILTER, (uint64_t)view, 0, 0, 0);
}

static struct seal_row directory_row(const struct segment *segment)
{
	return seal_row_numbered(SEAL_DIRECTORY, (uint64_t)segment->id, 0, 0, 0);
}

static struct seal_row band_row(const struct segment *segment, size_t band)
{
	struct unpack in = unpack_start(buf_slice(&segment->directory));

	return seal_row_numbered(SEAL_BAND, (uint64_t)segment->id, unpack_u64(&in), 0, band);
}

static int64_t band_id(const struct segment *segment, size_t band)
{
	return (int64_t)((uint64_t)segment->id * STORE_FILTER_BANDS + band);
}

bool store_filter_put(struct store_user *user, int64_t view, struct slice filter,
		      struct error *error_r)
{
	struct seal_row row = filter_row(view);
	struct buf sealed = {0};
	bool written =
		store_seal(user, &row, filter, &sealed, error_r) &&
		db_run(&user->store->cache,
		       "REPLACE INTO filter VALUES ((SELECT id FROM entry WHERE view = ?), ?)",
		       DB_ARGS(DB_INT(view), DB_BYTES(buf_slice(&sealed))), error_r);

	buf_free(&sealed);
	return written;
}

/* Opens the row at which a query of SELECT_SINGLE stands. Returns its size of band, or 0. */
static size_t open_single(struct store_user *user, const struct db_query *query, struct buf *filter)
{
	struct seal_row row = filter_row(db_integer(query, 0));

	buf_clear(filter);
	seal_open(user->sealer, &row, db_blob(query, 1), filter);
	return filter->len / STORE_FILTER_BANDS;
}

/* A filter that does not unseal is listed as empty, for a reader to find and report. */
static bool gather_singles(struct store_user *user, struct segment *segment, struct error *error_r)
{
	struct db_query query =
		db_start(&user->store->cache, SELECT_SINGLE, DB_ARGS(DB_INT(user->id)));
	struct buf filter = {0};
	uint64_t random;

	seal_random(&random, sizeof(random));
	pack_u64(&segment->directory, random);
	while (db_next(&query)) {
		size_t band_size = open_single(user, &query, &filter);

		pack_u64(&segment->directory, (uint64_t)db_integer(&query, 0));
		pack_u32(&segment->directory, (uint32_t)band_size);
		for (size_t i = 0; i < STORE_FILTER_BANDS; i++)
			buf_add(&segment->bands[i],
				slice_sub(buf_slice(&filter), i * band_size, band_size));
	}
	buf_free(&filter);
	return db_end(&query, error_r);
}

/* `sql` takes an ID and a sealed value. */
static bool put_sealed(struct store_user *user, const char *sql, int64_t id, struct seal_row row,
		       const struct buf *plain, struct error *error_r)
{
	struct buf sealed = {0};
	bool written = store_seal(user, &row, buf_slice(plain), &sealed, error_r) &&
		       db_run(&user->store->cache, sql,
			      DB_ARGS(DB_INT(id), DB_BYTES(buf_slice(&sealed))), error_r);

	buf_free(&sealed);
	return written;
}

static bool put_segment(struct store_user *user, struct segment *segment, struct error *error_r)
{
	struct db *db = &user->store->cache;

	if (!db_run(db, "INSERT INTO segment VALUES (NULL, ?, 0, x'')", DB_ARGS(DB_INT(user->id)),
		    error_r))
		return false;
	segment->id = sqlite3_last_insert_rowid(db->handle);
	if (!db_run(db,
		    "UPDATE entry SET segment = ? WHERE user = ? AND segment = 0"
		    " AND EXISTS (SELECT * FROM filter WHERE id = entry.id)",
		    DB_ARGS(DB_INT(segment->id), DB_INT(user->id)), error_r) ||
	    !db_run(db,
		    "DELETE FROM filter"
		    " WHERE id IN (SELECT id FROM entry WHERE segment = ? AND user = ?)",
		    DB_ARGS(DB_INT(segment->id), DB_INT(user->id)), error_r))
		return false;
	for (size_t i = 0; i < STORE_FILTER_BANDS; i++) {
		if (!put_sealed(user, "REPLACE INTO band VALUES (?, ?)", band_id(segment, i),
				band_row(segment, i), &segment->bands[i], error_r))
			return false;
	}
	return put_sealed(user, "UPDATE segment SET sealed = ?2 WHERE id = ?1", segment->id,
			  directory_row(segment), &segment->directory, error_r);
}

bool store_filters_pack(struct store_user *user, struct error *error_r)
{
	struct segment segment = {0};
	int64_t weight = 0;
	bool written = db_get_integer(&user->store->cache,
				      "SELECT total(filter_size + ?) FROM entry"
				      " WHERE user = ? AND segment = 0",
				      DB_ARGS(DB_INT(ROW_WEIGHT), DB_INT(user->id)), &weight,
				      error_r) != STORE_FAILED;

	if (written && weight >= (int64_t)SEGMENT_WEIGHT)
		written = gather_singles(user, &segment, error_r) &&
			  put_segment(user, &segment, error_r);
	segment_free(&segment);
	return written;
}

static enum store_index_step read_bands(struct store_user *user, struct segment *segment,
					uint32_t bands, size_t size, struct error *error_r)
{
	enum store_index_step step = STORE_INDEX_MORE;

	for (size_t i = 0; step == STORE_INDEX_MORE && i < STORE_FILTER_BANDS; i++) {
		struct seal_row row = band_row(segment, i);
		struct db_query query;

		if ((bands >> i & 1) == 0)
			continue;
		query = db_start(&user->store->cache, "SELECT sealed FROM band WHERE id = ?",
				 DB_ARGS(DB_INT(band_id(segment, i))));
		if (!db_next(&query) ||
		    !seal_open(user->sealer, &row, db_blob(&query, 0), &segment->bands[i]) ||
		    segment->bands[i].len != size)
			step = STORE_INDEX_DAMAGED;
		step = store_index_query_end(&query, step, error_r);
	}
	return step;
}

static struct unpack list_views(const struct segment *segment)
{
	return unpack_start(slice_skip(buf_slice(&segment->directory), sizeof(uint64_t)));
}

static void hand_over(const struct segment *segment, struct store_filter_pass *pass)
{
	const char *bands[STORE_FILTER_BANDS] = {0};
	size_t offset = 0;

	for (struct unpack in = list_views(segment); unpack_more(&in);) {
		int64_t view = (int64_t)unpack_u64(&in);
		size_t band_size = unpack_u32(&in);

		for (uint32_t rest = pass->bands; rest != 0; rest &= rest - 1) {
			int i = __builtin_ctz(rest);

			bands[i] = segment->bands[i].data + offset;
		}
		if (pass->wants(pass, view))
			pass->take(pass, view, bands, band_size);
		offset += band_size;
	}
}

/* Reads the segment at which a query for (id, sealed) stands. */
static enum store_index_step read_segment(struct store_user *user, const struct db_query *query,
					  struct store_filter_pass *pass, struct error *error_r)
{
	struct segment segment = {.id = db_integer(query, 0)};
	struct seal_row row = directory_row(&segment);
	bool intact = seal_open(user->sealer, &row, db_blob(query, 1), &segment.directory);
	enum store_index_step step;
	bool is_wanted = false;
	size_t size = 0;

	for (struct unpack in = list_views(&segment); intact && unpack_more(&in);) {
		int64_t view = (int64_t)unpack_u64(&in);
		size_t band_size = unpack_u32(&in);

		is_wanted = is_wanted || pass->wants(pass, view);
		intact = band_size > 0;
		size += band_size;
	}
	step = intact ? read_bands(user, &segment, is_wanted ? pass->bands : 0, size, error_r)
		      : STORE_INDEX_DAMAGED;
	if (step == STORE_INDEX_MORE && is_wanted)
		hand_over(&segment, pass);
	pass->position = segment.id;
	segment_free(&segment);
	return step;
}

static enum store_index_step read_singles(struct store_user *user, struct store_filter_pass *pass,
					  struct error *error_r)
{
	struct db_query query =
		db_start(&user->store->cache, SELECT_SINGLE, DB_ARGS(DB_INT(user->id)));
	enum store_index_step step = STORE_INDEX_END;
	const char *bands[STORE_FILTER_BANDS];
	struct buf filter = {0};

	while (db_next(&query)) {
		size_t band_size;

		if (!pass->wants(pass, db_integer(&query, 0)))
			continue;
		band_size = open_single(user, &query, &filter);
		if (band_size == 0) {
			step = STORE_INDEX_DAMAGED;
			break;
		}
		for (size_t i = 0; i < STORE_FILTER_BANDS; i++)
			bands[i] = filter.data + i * band_size;
		pass->take(pass, db_integer(&query, 0), bands, band_size);
	}
	buf_free(&filter);
	return store_index_query_end(&query, step, error_r);
}

/*
 * A filter moves only to a row of its own or to a segment with a higher ID than any before. So the
 * single ones come last, in the state of the index that has no further segment.
 */
enum store_index_step store_index_read_filters(struct store_index_reader *reader,
					       struct store_filter_pass *pass,
					       struct error *error_r)
{
	struct store_user *user = reader->user;
	struct db_query query =
		db_start(&user->store->cache,
			 "SELECT id, sealed FROM segment WHERE user = ? AND id > ? ORDER BY id",
			 DB_ARGS(DB_INT(user->id), DB_INT(pass->position)));
	enum store_index_step step = db_next(&query) ? read_segment(user, &query, pass, error_r)
						     : read_singles(user, pass, error_r);

	return store_index_query_end(&query, step, error_r);
}

static bool is_left(struct store_filter_pass *pass, int64_t view)
{
	struct unpacking *unpacking = CONTAINER_OF(pass, struct unpacking, pass);
	enum store_result result = STORE_FAILED;

	if (!unpacking->failed)
		result = db_get_integer(&unpacking->user->store->cache,
					"SELECT id FROM entry WHERE view = ? AND segment = ?",
					DB_ARGS(DB_INT(view), DB_INT(unpacking->segment)),
					&(int64_t){0}, unpacking->error_r);
	unpacking->failed = result == STORE_FAILED;
	return result == STORE_FOUND;
}

static void keep_singly(struct store_filter_pass *pass, int64_t view,
			const char *const bands[STORE_FILTER_BANDS], size_t band_size)
{
	struct unpacking *unpacking = CONTAINER_OF(pass, struct unpacking, pass);
	struct store_user *user = unpacking->user;

	buf_clear(&unpacking->filter);
	for (size_t i = 0; i < STORE_FILTER_BANDS; i++)
		buf_add(&unpacking->filter, slice_make(bands[i], band_size));
	unpacking->failed =
		!store_filter_put(user, view, buf_slice(&unpacking->filter), unpacking->error_r) ||
		!db_run(&user->store->cache, "UPDATE entry SET segment = 0 WHERE view = ?",
			DB_ARGS(DB_INT(view)), unpacking->error_r);
}

/* What a damaged segment has held is left without a filter, and so is indexed anew. */
static bool unpack_segment(struct store_user *user, int64_t id, struct error *error_r)
{
	struct unpacking unpacking = {
		.pass = {.bands = ALL_BANDS, .wants = is_left, .take = keep_singly},
		.user = user,
		.segment = id,
		.error_r = error_r,
	};
	struct db_query query =
		db_start(&user->store->cache, "SELECT id, sealed FROM segment WHERE id = ?",
			 DB_ARGS(DB_INT(id)));
	bool read = !db_next(&query) ||
		    read_segment(user, &query, &unpacking.pass, error_r) != STORE_INDEX_FAILED;

	buf_free(&unpacking.filter);
	return db_end(&query, error_r) && read && !unpacking.failed &&
	       store_filters_pack(user, error_r);
}

/* The segment of a user who has been erased is only deleted. */
static bool tidy_segment(struct store *store, int64_t id, int64_t user_id, struct error *error_r)
{
	struct db_query query =
		db_start(&store->precious, "SELECT id, tag, sealed FROM user WHERE id = ?",
			 DB_ARGS(DB_INT(user_id)));
	struct store_user *user =
		db_next(&query) ? store_user_unseal(store, &query, error_r) : NULL;
	bool tidied = db_end(&query, error_r) &&
		      (user == NULL || unpack_segment(user, id, error_r)) &&
		      db_run(&store->cache, "DELETE FROM segment WHERE id = ?", DB_ARGS(DB_INT(id)),
			     error_r);

	store_user_close(user);
	return tidied;
}

enum store_result store_segments_tidy(struct store *store, struct error *error_r)
{
	struct db_query query =
		db_start(&store->cache, "SELECT id, user FROM segment WHERE stale", NULL);
	bool found = db_next(&query);
	int64_t id = found ? db_integer(&query, 0) : 0;
	int64_t user_id = found ? db_integer(&query, 1) : 0;

	if (!db_end(&query, error_r) || (found && !tidy_segment(store, id, user_id, error_r)))
		return STORE_FAILED;
	return found ? STORE_FOUND : STORE_MISSING;
}
