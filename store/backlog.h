/* The views that release 0.1.0 made, and of whose text it therefore kept no prints. */
#ifndef STORE_BACKLOG_H
#define STORE_BACKLOG_H

#include "store/user.h"
#include "util/buf.h"

/* Appends pack_u64() of at most `most` of the user's views. */
bool store_backlog_list(struct store_user *user, size_t most, struct buf *out,
			struct error *error_r);
bool store_backlog_remove(struct store_user *user, int64_t view, struct error *error_r);

#endif
