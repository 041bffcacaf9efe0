/* Text in the form in which SEARCH, SORT and THREAD compare it: i;unicode-casemap (RFC 5051). */
#ifndef IMAP_SEARCH_COLLATION_H
#define IMAP_SEARCH_COLLATION_H

#include "util/buf.h"

/* Appends UTF-8 `text` in title case, decomposed. A byte that is not UTF-8 becomes U+FFFD. */
void imap_fold(struct buf *out, struct slice text);

/* Appends header text unfolded, with encoded words decoded, then folded. Only for workers. */
void imap_fold_header(struct buf *out, struct slice text);

#endif
