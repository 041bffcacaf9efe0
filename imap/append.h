/* The messages of an APPEND command (RFC 9051 6.3.12, RFC 3502, RFC 3516, RFC 6855). */
#ifndef IMAP_APPEND_H
#define IMAP_APPEND_H

#include "imap/scan.h"

struct imap_append_message {
	struct slice flags; /* with the parentheses, or empty */
	struct slice date;  /* with the quotes, or empty */
	struct slice content;
	bool binary; /* a literal8 */
	bool utf8;   /* inside RFC 6855's "UTF8 (...)" */
};

/*
 * Reads one message with the space before it. It knows no extension such as CATENATE: what a server
 * would put together by itself cannot be checked. On failure the position is undefined.
 */
bool imap_append_scan(struct imap_scan *scan, struct imap_append_message *message_r);

bool imap_append_has_flag(const struct imap_append_message *message, const char *flag);

/* Append what precedes the content, from a space to a synchronizing literal, and what follows. */
void imap_append_write_start(struct buf *out, const struct imap_append_message *message);
void imap_append_write_end(struct buf *out, const struct imap_append_message *message);

#endif
