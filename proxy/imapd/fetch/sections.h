/*
 * The data of the sections that a FETCH wants of one view. A large body is decoded on a thread, so
 * all of it is made before the response begins.
 */
#ifndef PROXY_IMAPD_FETCH_SECTIONS_H
#define PROXY_IMAPD_FETCH_SECTIONS_H

#include "proxy/imapd/offload.h"
#include "proxy/views/feed.h"

struct section_data {
	struct slice data; /* for BINARY.SIZE, only its length counts */
	struct buf made;   /* holds `data`, unless the view does */
};

/* All zeroes is empty. One serves for message after message. */
struct sections {
	ARRAY(struct section_data) done; /* in the order of the items that need the view */
	size_t next_item;
	size_t held;		 /* bytes that have been made */
	size_t effort;		 /* bytes decoded on the loop since it last served others */
	struct buf copy;	 /* of the next item's bytes, for the thread */
	struct offload *decoder; /* or NULL */
	const char *failure;	 /* the text for NO, or NULL */
};

/*
 * Goes on making the data. Returns whether it is whole, or has failed; if not, the session runs
 * again. The data points into the message's view, until sections_clear().
 */
bool sections_make(struct sections *sections, struct session *session,
		   const struct imap_fetch_items *items, const struct loaded *message);
void sections_clear(struct sections *sections);
void sections_free(struct sections *sections);

#endif
