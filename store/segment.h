/* What index.c and segment.c share. Nothing outside store/ includes this. */
#ifndef STORE_SEGMENT_H
#define STORE_SEGMENT_H

#include "store/index.h"
#include "store/internal.h"

struct store_index_reader {
	struct store_user *user;
	struct db_query snapshot; /* while it is open, each query sees the same */
};

/* Ends a query of a reader's. `step` is the result unless it has failed. */
enum store_index_step store_index_query_end(struct db_query *query, enum store_index_step step,
					    struct error *error_r);

/* These write, and need both databases locked. */

/* Gives the view's entry its filter, in a row of its own. */
bool store_filter_put(struct store_user *user, int64_t view, struct slice filter,
		      struct error *error_r);
/* Packs such filters into a segment, if the user has enough of them. */
bool store_filters_pack(struct store_user *user, struct error *error_r);

#endif
