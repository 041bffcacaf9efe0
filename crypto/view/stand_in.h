/* The stand-in: what a client is shown in place of a message that cannot be opened. */
#ifndef CRYPTO_VIEW_STAND_IN_H
#define CRYPTO_VIEW_STAND_IN_H

#include "crypto/view/view.h"

/* Whether a message of this size gets one under these settings. If not, it is shown as stored. */
bool stand_in_is_due(const struct view_settings *settings, size_t size);

/*
 * Appends all but the status field. `keys` names those that are wanted (engine/recipients.h). For
 * VIEW_REASON_WITHHELD, `message` is as much of the header as is known, and is not attached.
 */
void stand_in_write(struct buf *out, struct slice message, enum view_reason reason,
		    struct slice keys);

/* If `message` is a stand-in whose body is as it was made, appends the message that it holds. */
bool stand_in_unwrap(struct slice message, struct buf *out);
/* Whether `message` is the one kind of stand-in that holds none. */
bool stand_in_is_hollow(struct slice message);

#endif
