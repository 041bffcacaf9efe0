/*
 * Follows a FETCH response that is relayed piece by piece and never held whole. It finds the UID
 * and FLAGS items, and disarms one family of header fields in the message data.
 *
 * Mail that bears such a field is rendered, not relayed. So the guard only ever acts on a server
 * that shows one header when it is probed and another when the client reads.
 */
#ifndef IMAP_FETCH_FILTER_H
#define IMAP_FETCH_FILTER_H

#include "util/buf.h"

/* Where the guard stands in a message's header. */
struct imap_header_guard {
	bool in_header;
	size_t column;	/* of the next byte, not counting CRs */
	size_t matched; /* how much of the guarded prefix the line has begun with */
};

/* Set `prefix` and zero the rest. One filter serves one response after another. */
struct imap_fetch_filter {
	struct slice prefix; /* of the guarded fields' names, in lower case */
	unsigned depth;	     /* of parentheses */
	bool guarding;	     /* the literal that is passing starts or continues a header */
	struct imap_header_guard guard;
	/* Where the guard stopped, for a client that reads a message in chunks. */
	uint32_t guarded_seq;
	uint64_t guarded_offset;
};

struct imap_fetch_line {
	uint32_t uid;	    /* or 0 */
	struct slice flags; /* the list, within the line; empty if there is none */
	bool valid;	    /* else the line must not be passed on */
};

/* Reads a line of the response about message `seq`, as imap_reader gives its text. */
struct imap_fetch_line imap_fetch_filter_line(struct imap_fetch_filter *filter, uint32_t seq,
					      struct slice text, bool first);

/*
 * Reads the literal's next bytes. Returns the offset of the first that must be replaced by '_', and
 * has then read just that far, or SLICE_NONE.
 */
size_t imap_fetch_filter_data(struct imap_fetch_filter *filter, struct slice data);

#endif
