/*
 * An account's search index. It is asked for a search's terms with no word to the server, and
 * without touching what the cache keeps of bodies. Feeds fill it (feed.h).
 */
#ifndef PROXY_VIEWS_INDEX_H
#define PROXY_VIEWS_INDEX_H

#include "imap/search/filter.h"
#include "proxy/views/account.h"

/* Has the index removed if the user's settings want none. */
void index_configure(struct account *account);

/* For the writer's thread: one step of store_index_put(), for an entry that has been checked. */
bool index_put(struct store_user *user, int64_t view, struct slice entry, size_t *done,
	       struct error *error_r);

/* Finds which of a program's BODY and TEXT terms some views hold. */
struct index_query;

/* Neither may call the query. */
struct index_asker {
	/* Whether the result for that item can change if it holds any of the `possible` keys. */
	bool (*needs_text)(void *context, size_t item, imap_key_set possible);
	/* Has index_query_run() called from the loop soon. */
	void (*wake)(void *context);
	void *context;
};

/* For at most `count` items. The program must have been folded, and outlive the query. */
struct index_query *index_query_new(struct account *account, const struct imap_program *program,
				    size_t count, const struct index_asker *asker);
/* NULL is allowed. */
void index_query_free(struct index_query *query);

/* Before it first runs: the item, which is less than `count`, is this view. */
void index_query_add(struct index_query *query, size_t item, int64_t view);

/* Does a short piece of the work. Returns whether it is over; if not, the asker will be woken. */
bool index_query_run(struct index_query *query);
/* Once it is over: why it has failed, or NULL. */
const char *index_query_failure(const struct index_query *query);

/*
 * Whether it has an answer for the view. That does not depend on what the view holds: it has none
 * for a view without an entry, and none at all if it has met damage.
 */
bool index_query_covers(const struct index_query *query, int64_t view);
/* The answer, as imap_text_match() gives it. It may lack the terms that make no difference. */
struct slice index_query_matches(const struct index_query *query, int64_t view);

#endif
