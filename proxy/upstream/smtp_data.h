/*
 * The text that follows DATA, both ways (RFC 5321 4.1.1.4, 4.5.2), with no I/O.
 *
 * Only CRLF "." CRLF ends it. A bare CR or LF never does, and becomes CRLF, so that no server
 * further on can find an end, and commands after it, where the proxy found none.
 */
#ifndef PROXY_UPSTREAM_SMTP_DATA_H
#define PROXY_UPSTREAM_SMTP_DATA_H

#include "util/buf.h"

/* Start with the first. */
enum smtp_data_position {
	SMTP_DATA_AFTER_CRLF,
	SMTP_DATA_AFTER_BARE_BREAK,
	SMTP_DATA_IN_LINE,
	SMTP_DATA_ENDED,
};

/*
 * Appends the message's bytes to `out` and returns how much of `input` it used. Unless the text
 * has ended, at most two bytes are left: offer them again, with more.
 */
size_t smtp_data_decode(enum smtp_data_position *position, struct slice input, struct buf *out);

/*
 * Appends up to `len` bytes of `message` from `offset` on, with leading dots doubled, and after
 * the last of them the final dot. Returns the next offset.
 */
size_t smtp_data_encode(struct slice message, size_t offset, size_t len, struct buf *out);

#endif
