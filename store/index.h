/*
 * The search index, in the cache and outside the quota. A view's entry is a text and a filter,
 * which mean whatever the caller makes them mean, and it goes with the view.
 *
 * A filter is STORE_FILTER_BANDS equal bands, end to end. A new one has a row of its own. Some
 * hundreds are then packed into a segment, which has a row for each band, so that reading a few
 * bands of every filter is quick.
 */
#ifndef STORE_INDEX_H
#define STORE_INDEX_H

#include "store/user.h"
#include "util/buf.h"

#define STORE_FILTER_BANDS 32

struct store_entry {
	int64_t view;
	struct slice filter; /* neither is empty */
	struct slice text;
};

/*
 * Adds an entry, in steps of about STORE_STEP_BYTES: start with `*done` at 0, and call again while
 * it is less than the text's size. It is left out, successfully, if the view has one or has gone.
 */
bool store_index_put(struct store_user *user, const struct store_entry *entry, size_t *done,
		     struct error *error_r);

/* Whether the view has an entry. */
enum store_result store_index_find(struct store_user *user, int64_t view, struct error *error_r);
/* Whether any of the user's has. */
enum store_result store_index_find_any(struct store_user *user, struct error *error_r);
/* Adds up the sizes of the user's texts and filters. */
bool store_index_size(struct store_user *user, uint64_t *bytes_r, struct error *error_r);

/* One short step of removing all of the user's entries. `more_r` tells whether another is due. */
bool store_index_clear(struct store_user *user, bool *more_r, struct error *error_r);

/* What a reader gives. Only STORE_INDEX_FAILED sets the error. */
enum store_index_step {
	STORE_INDEX_FAILED,
	STORE_INDEX_DAMAGED, /* something is missing or does not unseal */
	STORE_INDEX_MORE,
	STORE_INDEX_END,
};

/* Reads one state of the index. Write nothing through this store until store_index_end(). */
struct store_index_reader;

/* NULL on failure. */
struct store_index_reader *store_index_start(struct store_user *user, struct error *error_r);
void store_index_end(struct store_index_reader *reader);

/* A pass over the user's filters. It may go on with one reader after another. */
struct store_filter_pass {
	uint32_t bands; /* one bit for each that is wanted */
	bool (*wants)(struct store_filter_pass *pass, int64_t view);
	/* Only the wanted bands are set. It may be given a view twice. */
	void (*take)(struct store_filter_pass *pass, int64_t view,
		     const char *const bands[STORE_FILTER_BANDS], size_t band_size);
	int64_t position; /* 0 at the start */
};

/* Takes the pass one segment further. It meets each entry that is there from start to end. */
enum store_index_step store_index_read_filters(struct store_index_reader *reader,
					       struct store_filter_pass *pass,
					       struct error *error_r);

/*
 * Appends about STORE_STEP_BYTES more of the text of a view whose filter has been met, and counts
 * them in `*done`, which starts at 0. If the view has gone since, it ends with `*done` at 0.
 */
enum store_index_step store_index_read_text(struct store_index_reader *reader, int64_t view,
					    size_t *done, struct buf *out, struct error *error_r);

#endif
