/* Parts that a view adds beside the body. Their header is ours, and their content is in base64. */
#ifndef CRYPTO_VIEW_ATTACHMENT_H
#define CRYPTO_VIEW_ATTACHMENT_H

#include "mime/part.h"

/* Bytes in a file name. File systems allow 255. */
#define ATTACHMENT_MAX_NAME_SIZE 200

/* Appends a whole MIME part. `name` is in UTF-8, and `description` may be NULL. */
void attachment_write(struct buf *out, const char *type, struct slice name, const char *description,
		      struct slice content);

/*
 * Appends a sender's file name so that it is safe to save under: in UTF-8, with no folder, leading
 * dot or invisible character, and nothing that Windows forbids. `fallback` if nothing is left.
 */
void attachment_safe_name(struct buf *out, struct slice name, const char *fallback);

#endif
