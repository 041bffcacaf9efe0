/* The records (record.h) that a message leaves of its text and its files. */
#ifndef CRYPTO_COMPOSE_TEXT_REMEMBER_H
#define CRYPTO_COMPOSE_TEXT_REMEMBER_H

#include "mime/part.h"

/* For the view of a decrypted message, whose name has that short digest. */
void remember_decrypted(struct slice view, uint64_t name, struct buf *out);

/* For a message sent in the clear: to everyone's knowledge, or else only to `recipients`' own. */
void remember_clear(const struct mime_tree *tree, struct slice recipients, struct buf *out);

#endif
