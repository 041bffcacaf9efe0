/*
 * A search program divided between server and proxy. The largest pieces that the server can answer
 * become queries, in the client's own words; the proxy answers the other keys and combines them.
 */
#ifndef IMAP_SEARCH_PLAN_H
#define IMAP_SEARCH_PLAN_H

#include "imap/facts.h"
#include "imap/search/filter.h"
#include "imap/seqset.h"

struct imap_query {
	struct buf keys;
	struct imap_seqset found; /* the caller puts the server's answer here */
};

/* All zeroes is allowed in imap_plan_free(). */
struct imap_plan {
	const struct imap_program *program;
	unsigned local;
	ARRAY(struct imap_query) queries;
	size_t *query_of_key;
};

/* What the proxy knows of one message. Only what the plan's local keys need has to be set. */
struct imap_evidence {
	bool saved;
	struct slice keywords; /* the proxy's own, in parentheses as in FLAGS */
	struct imap_facts facts;
	struct slice header;
	struct slice text_matches; /* from imap_text_match() */
};

/* Keeps the keys that have one of the needs in `local`. The program must outlive the plan. */
void imap_plan_init(struct imap_plan *plan_r, const struct imap_program *program, unsigned local);
void imap_plan_free(struct imap_plan *plan);

/* Whether the server's answers leave it possible that message `number` matches. */
bool imap_plan_allows(const struct imap_plan *plan, uint32_t number);

/* Whether its text can make a difference, if that holds no term but those of the `possible` keys.
 */
bool imap_plan_needs_text(const struct imap_plan *plan, uint32_t number, imap_key_set possible);

/* Whether it matches. The program must have been folded. */
bool imap_plan_matches(const struct imap_plan *plan, uint32_t number,
		       const struct imap_evidence *evidence);

#endif
