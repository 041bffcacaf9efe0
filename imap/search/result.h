/* The SEARCH, SORT and ESEARCH responses: reading the server's, and writing the proxy's. */
#ifndef IMAP_SEARCH_RESULT_H
#define IMAP_SEARCH_RESULT_H

#include "imap/response.h"
#include "imap/search/request.h"
#include "imap/seqset.h"

struct imap_search_result {
	struct slice tag;
	bool by_uid;
	const uint32_t *numbers; /* in the order of the answer */
	size_t count;
	uint64_t modseq; /* the highest of the reported messages, or 0 for none */
};

/* Whether the answer, and so "$" and MODSEQ, covers this one of its numbers (RFC 9051 6.4.4.1). */
bool imap_search_reports(unsigned returns, const struct imap_search_result *result,
			 uint32_t number);

/* Appends the untagged response to a SEARCH or SORT, if it has one. */
void imap_search_result_write(const struct imap_search_request *request,
			      const struct imap_search_result *result, struct buf *out);

/* Adds the numbers of a SEARCH or ESEARCH response. False if it is malformed. */
bool imap_search_result_read(const struct imap_response *response, struct imap_seqset *set);

#endif
