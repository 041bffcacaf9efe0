/* The arguments of a client's FETCH: a set, items and modifiers (RFC 4466 2.4). */
#ifndef PROXY_IMAPD_FETCH_REQUEST_H
#define PROXY_IMAPD_FETCH_REQUEST_H

#include "imap/fetch_items.h"

/* The slices point into the command. */
struct fetch_request {
	struct slice set;
	struct imap_fetch_items items; /* with MODSEQ, if CHANGEDSINCE implies it */
	struct slice modifiers;	       /* with their parentheses, or empty */
	uint64_t changed_since;
};

/* On failure the error is the text for BAD, and there is nothing to free. */
bool fetch_request_parse(struct slice arguments, struct fetch_request *request_r,
			 struct error *error_r);
void fetch_request_free(struct fetch_request *request);

static inline bool fetch_request_needs_content(const struct fetch_request *request)
{
	return (request->items.needs & ~(unsigned)IMAP_NEED_SERVER) != 0;
}

bool fetch_request_has_modseq(const struct fetch_request *request);

/* Whether the set could name a number above `last`. */
bool fetch_request_reaches_past(const struct fetch_request *request, uint32_t last);

#endif
