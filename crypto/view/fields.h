/* The kinds of header field that rendering tells apart. All of it is safe in the loop. */
#ifndef CRYPTO_VIEW_FIELDS_H
#define CRYPTO_VIEW_FIELDS_H

#include "mime/header.h"

/* MIME-Version and Content-* (RFC 9787 1.1.1). */
bool field_is_structural(struct slice name);

/* What servers and lists add, which the composer cannot have known (RFC 9788 7). */
bool field_is_added_in_transit(struct slice name);

/* Of those, what is added to a message that may have such a field already. */
bool field_is_trace(struct slice name);

/* Paperknife-*, or a Verified field in our name: only the view may say such things. */
bool field_is_forged(const struct mime_field *field);

/* Whether a client that ends lines at a lone CR would find such a field inside this one. */
bool field_hides_forged(const struct mime_field *field);

/* Whether either is true of any field in `header`. */
bool fields_have_forged(struct slice header);

/* Appends a field that arrived as mime_field_copy() does; nothing if it is forged. */
void field_pass(struct buf *out, const struct mime_field *field);

#endif
