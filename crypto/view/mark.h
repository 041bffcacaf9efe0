/* The optional mark before the Subject, which shows the status in a client that knows no other. */
#ifndef CRYPTO_VIEW_MARK_H
#define CRYPTO_VIEW_MARK_H

#include "crypto/view/view.h"

/* "[signed]" and the like, or NULL for a status that has no mark. */
const char *view_mark_of(enum view_status status);

/*
 * Appends `subject` less every mark in it, each with the space that follows. Marks are ASCII, so
 * it may be raw or decoded. Returns whether there was one.
 */
bool view_mark_remove(struct slice subject, struct buf *out);

/* Whether view_mark_defuse() may find something in this raw field value. Decodes nothing. */
bool view_mark_may_be_imitated(struct slice value);

/* Appends `subject`, in UTF-8, with what looks like a mark defused. Returns whether any did. */
bool view_mark_defuse(struct slice subject, struct buf *out);

#endif
