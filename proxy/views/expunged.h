/*
 * The originals of mail that has just been expunged, held in memory for a short while. mbsync moves
 * a message by expunging it from one mailbox and then uploading its view to the next. By then the
 * server and the store have both let go of the original, and with it of the signature.
 */
#ifndef PROXY_VIEWS_EXPUNGED_H
#define PROXY_VIEWS_EXPUNGED_H

#include "store/user.h"
#include "util/buf.h"
#include "util/list.h"

/* Past this many bytes for one user, the earlier expunges give way. */
#define EXPUNGED_MAX_BYTES (32 * MIB)
#define EXPUNGED_SECONDS (15 * 60)

/* Needs expunged_init(). */
struct expunged {
	struct list originals; /* the oldest first */
	size_t bytes;
};

void expunged_init(struct expunged *expunged);
void expunged_free(struct expunged *expunged);

/* Copies the view's original from the store, if it has lost its last pointer and there is room. */
void expunged_read(struct expunged *expunged, struct store_user *user, int64_t view);
/* Moves all of `newer` over. */
void expunged_adopt(struct expunged *expunged, struct expunged *newer);

/* Appends the original whose view has `fingerprint`, if it is held. */
bool expunged_find(const struct expunged *expunged, struct slice fingerprint, struct buf *out);

/* Drops what has been held for EXPUNGED_SECONDS. */
void expunged_expire(struct expunged *expunged);

#endif
