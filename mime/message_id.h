/* Message identifiers (RFC 5322 3.6.4) in Message-ID, In-Reply-To and References. */
#ifndef MIME_MESSAGE_ID_H
#define MIME_MESSAGE_ID_H

#include "util/buf.h"

/*
 * Takes the next identifier off `rest`, a field's value, passing over whatever is none. It replaces
 * the content of `id_r`, in the form that RFC 5256 compares: "left@right" with no angle brackets,
 * quotes or white space. False when there are no more.
 */
bool mime_message_id_next(struct slice *rest, struct buf *id_r);

/* The same, but also yields "<text>" that has no "@", which some senders write. */
bool mime_message_id_next_loose(struct slice *rest, struct buf *id_r);

#endif
