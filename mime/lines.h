/* Line ends: the canonical CRLF form that signatures and IMAP sizes are computed over. */
#ifndef MIME_LINES_H
#define MIME_LINES_H

#include "util/buf.h"

/* Whether every LF follows a CR. */
bool mime_is_crlf(struct slice text);

/* Appends `text` with a CR before each LF that lacks one. A lone CR is left alone. */
void mime_add_crlf(struct buf *out, struct slice text);

/* `text` itself if it is canonical, else a canonical copy that replaces what `scratch` held. */
struct slice mime_as_crlf(struct slice text, struct buf *scratch);

/* The number of LFs. */
size_t mime_count_lines(struct slice text);

/* Whether `text` is 7bit data (RFC 2045 2.7): no NUL, 8-bit byte, lone CR or line over 998. */
bool mime_is_7bit(struct slice text);

#endif
