/*
 * Whole messages in the cache. They are sealed in chunks, so that neither writing nor reading a
 * range needs a second copy. Past the user's quota, the least recently used ones go.
 */
#ifndef STORE_BLOB_H
#define STORE_BLOB_H

#include "store/mailbox.h"
#include "util/buf.h"

/* These numbers are on disk. */
enum store_blob_kind {
	STORE_BLOB_VIEW = 0,
	STORE_BLOB_ORIGINAL = 1,
};

/* Adds or replaces a blob. One that is larger than the whole quota is left out, successfully. */
bool store_blob_put(struct store_mailbox *mailbox, uint32_t uid, enum store_blob_kind kind,
		    struct slice bytes, struct error *error_r);

/* Whether the blob is there, and its size. It does not count as a use. */
enum store_result store_blob_size(struct store_mailbox *mailbox, uint32_t uid,
				  enum store_blob_kind kind, size_t *size_r, struct error *error_r);

/*
 * Appends the blob's bytes from `offset` on, at most `len` of them (SIZE_MAX for all). Unless the
 * result is STORE_FOUND, nothing is appended. A damaged blob is missing. Writes nothing.
 */
enum store_result store_blob_get(struct store_mailbox *mailbox, uint32_t uid,
				 enum store_blob_kind kind, size_t offset, size_t len,
				 struct buf *out, struct error *error_r);

/* Appends the STORE_BLOB_ORIGINAL of any message of the user that was put with `fingerprint`. */
enum store_result store_original_get(struct store_user *user, struct slice fingerprint,
				     struct buf *out, struct error *error_r);

#endif
