/*
 * What FETCH says about a message's content, worked out once, in a worker. RFC 9051 leaves much to
 * the server where a message is malformed; there, the answers are Dovecot's.
 */
#ifndef IMAP_DESCRIBE_H
#define IMAP_DESCRIBE_H

#include "imap/index.h"

/* The first four are values as they go on the wire, after the item's label and a space. */
struct imap_description {
	struct buf envelope;
	struct buf body;
	struct buf bodystructure;
	struct buf preview;
	struct buf index; /* see index.h */
};

/* Describes any bytes, under 4 GiB. Sizes are those of the bytes as they are: pass CRLF lines. */
void imap_describe(struct slice view, struct imap_description *description_r);

void imap_description_free(struct imap_description *description);

#endif
