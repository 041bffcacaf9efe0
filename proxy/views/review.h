/* Finding out whether a view would differ if its message were rendered now. */
#ifndef PROXY_VIEWS_REVIEW_H
#define PROXY_VIEWS_REVIEW_H

#include "proxy/jobs/review_format.h"
#include "proxy/views/account.h"
#include "store/place.h"

typedef ARRAY(struct store_place) store_places;

/* Appends the arguments of JOB_REVIEW for a view, or with 0 for mail that has none. */
bool review_pack_order(struct account *account, int64_t view, bool may_prompt, struct buf *out,
		       struct error *error_r);
/*
 * A write, for write_submit(), of what that job has found. A view that differs is retired
 * (store/view.h), and one that does not gets today's verdict.
 */
struct write *review_write_new(struct account *account, int64_t view,
			       const struct review_result *result);

/* Free both. */
struct review_findings {
	store_places outdated;
	/* The cache lacks their originals, and their verdicts suggest that they are. */
	store_places doubtful;
};

/*
 * Reviews a mailbox's views from the originals in the cache, with no server. It blocks and runs the
 * loop itself, so it is for commands, not for `serve`.
 */
bool review_mailbox(struct account *account, struct keyring *keyring,
		    const struct store_mailbox *mailbox, struct slice name,
		    struct review_findings *findings, struct error *error_r);

#endif
