/* Copies the views of a feed's batch into one job, in steps, since a view may be large. */
#ifndef PROXY_VIEWS_BUNDLE_H
#define PROXY_VIEWS_BUNDLE_H

#include "proxy/views/feed.h"

/* All zeroes is an empty one. */
struct bundle {
	struct job_request request; /* each view goes to its message, and its length to its args */
	view_ids views;
	size_t cursor;
	struct slice rest;
};

typedef bool bundle_test(const void *context, int64_t view);

/* One step. Returns whether it has all of the batch's views that pass `test`, which may be NULL. */
bool bundle_fill(struct bundle *bundle, struct feed_batch batch, bundle_test *test,
		 const void *context);
/* Lists a view whose bytes the caller appends to the request's message. */
void bundle_list(struct bundle *bundle, int64_t view, size_t len);
/* Leaves it empty. */
void bundle_free(struct bundle *bundle);

#endif
