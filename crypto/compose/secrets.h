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

#include "crypto/compose/settings.h"

/* About the longest description of a message, so that a refusal fits on an SMTP reply line. */
#define SECRETS_MAX_DESCRIPTION 110

/* Appends what `header` says and `exposed` does not. Returns whether that includes the Subject. */
bool secrets_of_subject(struct slice header, struct slice exposed, struct buf *out);
/* The same for all other fields from which clients derive a response. */
void secrets_of_fields(struct slice header, struct slice exposed, struct buf *out);

/*
 * Appends what a refusal may say of the message, which is only what it `exposed`, and the format
 * in which it was encrypted. A digest of its `records` makes the result differ for another text.
 */
void secrets_add_origin(struct slice exposed, enum compose_format format, struct slice records,
			struct buf *out);
/* The description reads " from ADDRESS of DATE <ID>", or less. Release 0.1.0 recorded none. */
bool secrets_find_origin(struct slice secrets, struct slice *description_r,
			 enum compose_format *format_r);
/* Whether any address or identifier is among them. */
bool secrets_hide_names(struct slice secrets);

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
