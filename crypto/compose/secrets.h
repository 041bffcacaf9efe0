/*
 * What the header of an encrypted message kept confidential, and how to keep it out of the outer
 * header of a response: RFC 9788 6.1.2, ReferenceHCP.
 *
 * A proxy cannot call the client's Respond Function. So it records the hidden subject, addresses,
 * names and identifiers one by one, and finds them in whichever field the client put them.
 *
 * Secrets are packed records, which are stored. Lists of them may be joined end to end.
 */
#ifndef CRYPTO_COMPOSE_SECRETS_H
#define CRYPTO_COMPOSE_SECRETS_H

#include "util/buf.h"

/* Appends what `header` says and `exposed` does not. Returns whether that includes the Subject. */
bool secrets_of_subject(struct slice header, struct slice exposed, struct buf *out);
/* The same for all other fields from which clients derive a response. */
void secrets_of_fields(struct slice header, struct slice exposed, struct buf *out);

/* Whether a message came with the override in its Subject, and `subject` adds none to it. */
bool secrets_explain_override(struct slice secrets, struct slice subject);

/*
 * Each of these returns false if `value` holds no secret. Otherwise it appends the printable ASCII
 * that may stand outside in its place, which is nothing if the field must go.
 */
bool secrets_cover_subject(struct slice secrets, struct slice value, struct buf *out);
/* The author's address is never taken out (RFC 9788 3.1.1). */
bool secrets_cover_addresses(struct slice secrets, struct slice value, bool author,
			     struct buf *out);
bool secrets_cover_identifiers(struct slice secrets, struct slice value, struct buf *out);

/* Whether the value of any other field repeats a hidden subject, keyword or comment. */
bool secrets_are_in_text(struct slice secrets, struct slice value);

#endif
