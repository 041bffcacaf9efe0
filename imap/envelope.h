/* ENVELOPE (RFC 9051 7.5.2), and the strings that it and BODYSTRUCTURE take from a header. */
#ifndef IMAP_ENVELOPE_H
#define IMAP_ENVELOPE_H

#include "mime/address.h"
#include "mime/header.h"

/* Appends the envelope. Its addresses are taken off `addresses_left`; at 0, lists become NIL. */
void imap_envelope_write(struct buf *out, struct slice header, size_t *addresses_left);

/*
 * A shallow copy with Dovecot's placeholders, such as MISSING_DOMAIN, for the pieces that a mailbox
 * lacks: NIL in their place would mean a group.
 */
struct mime_address imap_envelope_complete(const struct mime_address *address);

/* Appends text from a header as a string. A NUL, which no string can carry, becomes U+FFFD. */
void imap_envelope_write_text(struct buf *out, struct slice text);

/* Appends a field's value on one line, as a string; NIL if `field` is all zeroes. */
void imap_envelope_write_field(struct buf *out, const struct mime_field *field);

#endif
