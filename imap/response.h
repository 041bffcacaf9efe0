/* The parts of a server's response (RFC 9051 7), as slices of it. */
#ifndef IMAP_RESPONSE_H
#define IMAP_RESPONSE_H

#include "imap/scan.h"

enum imap_response_kind {
	IMAP_RESPONSE_CONTINUATION, /* + text */
	IMAP_RESPONSE_TAGGED,	    /* tag OK|NO|BAD [code] text */
	IMAP_RESPONSE_STATUS,	    /* * OK|NO|BAD|BYE|PREAUTH [code] text */
	IMAP_RESPONSE_DATA,	    /* * [number] name arguments */
};

struct imap_response {
	enum imap_response_kind kind;
	struct slice whole; /* without the final line end, like the rest */
	struct slice tag;
	uint32_t number;	/* 0 if there is none */
	struct slice name;	/* OK, FETCH, EXISTS, ... */
	struct slice arguments; /* all that follows the name and its space */
	struct slice code;	/* the name of the response code, or empty */
	struct slice code_arguments;
	struct slice text; /* for people: what follows the code */
};

/* Parses a whole response or its first line. False if it has none of the four forms. */
bool imap_response_parse(struct slice bytes, struct imap_response *response_r);

static inline bool imap_response_is_ok(const struct imap_response *response)
{
	return slice_is(response->name, "OK");
}

/* One item of a FETCH response. */
struct imap_item {
	struct slice label; /* FLAGS, BODY[1]<0>, ... */
	struct slice value; /* as on the wire */
};

/* Takes the next item off a FETCH response's arguments. False at the end, or if it is malformed. */
bool imap_item_next(struct imap_scan *scan, struct imap_item *item_r);
/* The value of the first item with this label. */
bool imap_item_find(struct slice items, struct slice label, struct slice *value_r);
/* Whether the item tells of a message's content, as opposed to its place in the mailbox. */
bool imap_label_is_content(struct slice label);

/* Finds the set in the ALL result of an ESEARCH response's arguments; it is empty without one. */
struct slice imap_esearch_all(struct slice arguments);

#endif
