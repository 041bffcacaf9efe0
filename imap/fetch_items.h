/* The data items of a FETCH command (RFC 9051 6.4.5, RFC 3516, RFC 8970), and who answers each. */
#ifndef IMAP_FETCH_ITEMS_H
#define IMAP_FETCH_ITEMS_H

#include "imap/section.h"
#include "util/error.h"

enum imap_fetch_kind {
	IMAP_FETCH_SERVER, /* FLAGS, UID, INTERNALDATE, MODSEQ, X-GM-LABELS, ...: no content */
	IMAP_FETCH_SIZE,   /* RFC822.SIZE */
	IMAP_FETCH_ENVELOPE,
	IMAP_FETCH_BODY,
	IMAP_FETCH_BODYSTRUCTURE,
	IMAP_FETCH_PREVIEW,
	IMAP_FETCH_SECTION,	/* BODY[], BINARY[], RFC822, RFC822.HEADER, RFC822.TEXT */
	IMAP_FETCH_BINARY_SIZE, /* the length of its section's data */
};

/* What an answer is made from. */
enum imap_fetch_need {
	IMAP_NEED_SERVER = 1 << 0,
	IMAP_NEED_LISTING = 1 << 1,   /* the view's header and size */
	IMAP_NEED_STRUCTURE = 1 << 2, /* its imap_description */
	IMAP_NEED_VIEW = 1 << 3,      /* its bytes; comes with IMAP_NEED_STRUCTURE, for the index */
};

struct imap_fetch_item {
	enum imap_fetch_kind kind;
	unsigned needs;
	bool sets_seen;
	struct buf request; /* the item as the client wrote it, or as its macro expands */
	struct buf label;   /* what the reply calls it, such as BODY[1.MIME]<0> */
	struct imap_section section;
};

struct imap_fetch_items {
	ARRAY(struct imap_fetch_item) all; /* in the client's order */
	unsigned needs;			   /* of all items together */
	bool sets_seen;
};

/*
 * Takes a macro, one item or a parenthesized list off the front of `rest`, which leaves modifiers
 * and the line end there. On failure the error is the text for BAD, and there is nothing to free.
 * Items that would show the stored form and that the proxy cannot answer (SNIPPET) are refused.
 */
bool imap_fetch_items_parse(struct slice *rest, struct imap_fetch_items *items_r,
			    struct error *error_r);

void imap_fetch_items_free(struct imap_fetch_items *items);

/* Appends what precedes a section's data: the label, a space and "{n}" or "~{n}" with CRLF. */
void imap_fetch_item_announce(struct buf *out, const struct imap_fetch_item *item,
			      struct slice data);

#endif
