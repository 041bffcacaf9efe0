/* The optional mark before the Subject, which shows the status in a client that knows no other. */
#ifndef CRYPTO_VIEW_MARK_H
#define CRYPTO_VIEW_MARK_H

#include "crypto/view/view.h"

/*
 * Appends `subject` less every mark in it, each with the space that follows. Marks are ASCII, so
 * it may be raw or decoded. Returns whether there was one.
 */
bool view_mark_remove(struct slice subject, struct buf *out);

/* Whether a Subject in `header` has something that looks like a mark. */
bool view_mark_is_imitated(struct slice header);

/* True wherever that is, and for any Subject that is not plain ASCII. Safe in the loop. */
bool view_mark_may_be_imitated(struct slice header);

/* Defuses look-alikes in the Subject of `message`, and puts the mark of `status` before it. */
void view_mark_apply(struct buf *message, enum view_status status);

/* Safe in the loop: defuses nothing, but puts a mark first even if there is no status. */
void view_mark_unread(struct buf *message, enum view_status status);

#endif
