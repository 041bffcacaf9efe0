/* The store's part in composing. A store that cannot answer stops the message. */
#ifndef PROXY_VIEWS_OUTGOING_LOOKUP_H
#define PROXY_VIEWS_OUTGOING_LOOKUP_H

#include "crypto/compose/compose.h"
#include "crypto/compose/inspect.h"

struct config_user;
struct store_user;

/* A request with the user's settings, which it borrows. */
struct compose_request lookup_new_request(const struct config_user *user,
					  enum compose_purpose purpose);

/*
 * Appends the request, packed for JOB_COMPOSE, with the notes under the inspection's clues and the
 * learned certificates of `recipients`, which holds pack_bytes() of each address.
 */
bool lookup_request(struct store_user *user, struct compose_request request,
		    const struct inspection *inspection, struct slice recipients, struct buf *out,
		    struct error *error_r);

/* The last part of that: appends the recipients to the head of a packed request. */
bool lookup_recipients(struct store_user *user, struct slice addresses, struct buf *out,
		       struct error *error_r);

/* Stores packed notes (crypto/compose/confidential.h). */
bool lookup_remember(struct store_user *user, struct slice notes, struct error *error_r);
/* The same, but their prints are added to `records`, for records_append() in this transaction. */
bool lookup_remember_but_records(struct store_user *user, struct slice notes, struct buf *records,
				 struct error *error_r);

#endif
