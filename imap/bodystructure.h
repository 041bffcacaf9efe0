/* Writes BODY and BODYSTRUCTURE (RFC 9051 7.5.2). To read a server's, see structure.h. */
#ifndef IMAP_BODYSTRUCTURE_H
#define IMAP_BODYSTRUCTURE_H

#include "mime/part.h"

/* Appends both, as they differ only in the extension data that BODY lacks. */
void imap_bodystructure_write(struct buf *body, struct buf *bodystructure,
			      const struct mime_tree *tree);

#endif
