/* Header fields in UTF-8 (RFC 6532), rewritten for a server that takes only ASCII. */
#ifndef CRYPTO_COMPOSE_ASCII_H
#define CRYPTO_COMPOSE_ASCII_H

#include "mime/header.h"

/*
 * Appends a field that says the same in ASCII. False, and nothing, if there is none: for a mailbox
 * or an identifier that is not ASCII, and for a file name that is not UTF-8.
 */
bool ascii_write_field(const struct mime_field *field, struct buf *out);

#endif
