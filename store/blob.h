/*
 * Whole messages in the cache. They are sealed in chunks, so that neither writing nor reading a
 * range needs a second copy. Past the user's quota, the least recently used ones go.
 */
#ifndef STORE_BLOB_H
#define STORE_BLOB_H

#include "store/user.h"
#include "util/buf.h"

/* These numbers are on disk. */
enum store_blob_kind {
	STORE_BLOB_VIEW = 0,
	STORE_BLOB_ORIGINAL = 1,
};

/* What may go to make room for a blob. Each allows more than the one before. */
enum store_room {
	STORE_ROOM_FREE,  /* nothing; the blob is spare */
	STORE_ROOM_SPARE, /* spare blobs, of which it is one until it is used */
	STORE_ROOM_ANY,	  /* spare blobs first, then the least recently used */
};

struct store_blob {
	int64_t view;
	enum store_blob_kind kind;
	enum store_room room;
	struct slice bytes;
};

/*
 * Adds or replaces a blob, in steps of STORE_STEP_BYTES: start with `*done` at 0, and call again
 * while it is less than the size. A blob that finds no room is left out, successfully.
 */
bool store_blob_put(struct store_user *user, const struct store_blob *blob, size_t *done,
		    struct error *error_r);

/* Counts the view's blobs as just used. */
bool store_blob_touch(struct store_user *user, int64_t view, struct error *error_r);
/* Removes them. */
bool store_blob_drop(struct store_user *user, int64_t view, struct error *error_r);

/* Whether the blob is there, or is being put, and its size. */
enum store_result store_blob_size(struct store_user *user, int64_t view, enum store_blob_kind kind,
				  size_t *size_r, struct error *error_r);

/*
 * Appends the blob's bytes from `offset` on, at most `len` of them (SIZE_MAX for all). Unless the
 * result is STORE_FOUND, nothing is appended. A damaged or unfinished blob is missing.
 */
enum store_result store_blob_get(struct store_user *user, int64_t view, enum store_blob_kind kind,
				 size_t offset, size_t len, struct buf *out, struct error *error_r);

/* Appends the STORE_BLOB_ORIGINAL of any view of the user whose summary has `fingerprint`. */
enum store_result store_original_get(struct store_user *user, struct slice fingerprint,
				     struct buf *out, struct error *error_r);

#endif
