/*
 * The originals of mail that has just been expunged, held in memory for a short while. mbsync moves
 * a message by expunging it from one mailbox and then uploading its view to the next. By then the
 * server and the store have both let go of the original, and with it of the signature.
 */
#ifndef PROXY_VIEWS_EXPUNGED_H
#define PROXY_VIEWS_EXPUNGED_H

#include "imap/seqset.h"
#include "store/mailbox.h"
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

/* Copies from the store those originals among `uids` that it has, as far as they fit. */
void expunged_keep(struct expunged *expunged, struct store_mailbox *mailbox,
		   const struct imap_seqset *uids);

/* Appends the original whose view has `fingerprint`, if it is held. */
bool expunged_find(const struct expunged *expunged, struct slice fingerprint, struct buf *out);

/* Drops what has been held for EXPUNGED_SECONDS. */
void expunged_expire(struct expunged *expunged);

#endif
