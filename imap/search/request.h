/* The arguments of a SEARCH, SORT or THREAD command. */
#ifndef IMAP_SEARCH_REQUEST_H
#define IMAP_SEARCH_REQUEST_H

#include "imap/search/program.h"
#include "imap/search/thread.h"

enum imap_search_verb {
	IMAP_VERB_SEARCH,
	IMAP_VERB_SORT,
	IMAP_VERB_THREAD,
};

/* The result options of ESEARCH, SEARCHRES and ESORT (RFC 9051 6.4.4, RFC 5267 3). */
enum imap_return {
	IMAP_RETURN_MIN = 1 << 0,
	IMAP_RETURN_MAX = 1 << 1,
	IMAP_RETURN_ALL = 1 << 2,
	IMAP_RETURN_COUNT = 1 << 3,
	IMAP_RETURN_SAVE = 1 << 4,
};

struct imap_search_request {
	enum imap_search_verb verb;
	unsigned returns; /* 0 if the command has no RETURN */
	struct imap_sort_criteria criteria;
	enum imap_thread_algorithm algorithm;
	struct buf charset; /* empty if none is named */
	struct imap_program program;
};

/*
 * `arguments` follow the command's name, and must outlive the request. For `is_own`, see
 * imap_program_parse(). Free the request whether or not this succeeds.
 */
bool imap_search_request_parse(enum imap_search_verb verb, struct slice arguments,
			       imap_keyword_test *is_own, struct imap_search_request *request_r,
			       struct error *error_r);
void imap_search_request_free(struct imap_search_request *request);

/* Whether the order of the answer depends on the messages' facts. */
bool imap_search_orders_by_facts(const struct imap_search_request *request);

/* Whether the terms need no conversion. Like servers, this reads US-ASCII as UTF-8. */
bool imap_search_is_utf8(const struct imap_search_request *request);

#endif
