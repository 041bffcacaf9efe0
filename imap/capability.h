/* The capabilities that the proxy understands. Any other is hidden; docs/capabilities.md says why.
 */
#ifndef IMAP_CAPABILITY_H
#define IMAP_CAPABILITY_H

#include "util/buf.h"

/* Those on which the proxy's own behaviour depends, as bits. */
enum imap_capability {
	IMAP_CAP_REV1 = 1 << 0,
	IMAP_CAP_REV2 = 1 << 1,
	IMAP_CAP_LITERAL_PLUS = 1 << 2,
	IMAP_CAP_LITERAL_MINUS = 1 << 3,
	IMAP_CAP_SASL_IR = 1 << 4,
	IMAP_CAP_STARTTLS = 1 << 5,
	IMAP_CAP_LOGINDISABLED = 1 << 6,
	IMAP_CAP_ENABLE = 1 << 7,
	IMAP_CAP_ID = 1 << 8,
	IMAP_CAP_CONDSTORE = 1 << 9,
	IMAP_CAP_QRESYNC = 1 << 10,
	IMAP_CAP_UTF8 = 1 << 11,
	IMAP_CAP_ESEARCH = 1 << 12,
	IMAP_CAP_SEARCHRES = 1 << 13,
	IMAP_CAP_SORT = 1 << 14,
	IMAP_CAP_SORT_DISPLAY = 1 << 15,
	IMAP_CAP_ESORT = 1 << 16,
	IMAP_CAP_THREAD_REFERENCES = 1 << 17,
	IMAP_CAP_THREAD_ORDEREDSUBJECT = 1 << 18,
	IMAP_CAP_BINARY = 1 << 19,
	IMAP_CAP_PREVIEW = 1 << 20,
	IMAP_CAP_MULTIAPPEND = 1 << 21,
	IMAP_CAP_UIDPLUS = 1 << 22,
	IMAP_CAP_GMAIL = 1 << 23,
	IMAP_CAP_SPECIAL_USE = 1 << 24,
	IMAP_CAP_LIST_EXTENDED = 1 << 25,
	IMAP_CAP_XLIST = 1 << 26,
	IMAP_CAP_UIDONLY = 1 << 27,
	IMAP_CAP_IDLE = 1 << 28,
	IMAP_CAP_ACL = 1 << 29,
};

/* What a server takes in one command. */
struct imap_limits {
	size_t length;	   /* with the tag and the line end */
	uint32_t messages; /* MESSAGELIMIT (RFC 9738), or UINT32_MAX */
	uint32_t saved;	   /* SAVELIMIT, which binds only COPY and APPEND */
};

/* RFC 7162 4 advises clients to stay within about 8,192 bytes. */
#define IMAP_USUAL_LIMITS ((struct imap_limits){8000, UINT32_MAX, UINT32_MAX})

/* Lowers the limits to those that a space-separated list announces, or is known to come with. */
void imap_capability_limit(struct slice list, struct imap_limits *limits);

/* Whether a server with these capabilities and limits may show only a mailbox's newest messages. */
bool imap_may_hide_older(unsigned offers, const struct imap_limits *limits);
/* Whether it may, and `count` is a number of messages at which it is known to stop. */
bool imap_count_may_be_cut(unsigned offers, const struct imap_limits *limits, uint32_t count);

/* The bits of a space-separated list. IMAP4rev2 brings those of what it includes. */
unsigned imap_capability_parse(struct slice list);

/* Appends, each behind a space, those of the list that a logged-in client may be offered. */
void imap_capability_filter(struct slice list, struct buf *out);

/* The same for those that a client may pass to ENABLE. */
void imap_capability_filter_enable(struct slice list, struct buf *out);

#endif
