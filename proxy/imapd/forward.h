/* Passing whole untagged responses from the server on to the client, as far as it may see them. */
#ifndef PROXY_IMAPD_FORWARD_H
#define PROXY_IMAPD_FORWARD_H

#include "proxy/imapd/session.h"

/* Any response but FETCH. One that the proxy does not know is dropped. */
void forward_untagged(struct session *session, const struct imap_response *response);

/* A FETCH response about the selection, without its content items. */
void forward_fetch(struct session *session, const struct imap_response *response);
/* Of one that the client did not ask for, only flags and labels, and only if it has some. */
void forward_flag_change(struct session *session, const struct imap_response *response);

/* Appends an item that is not content, with our keywords in place of the server's, to be sent. */
void forward_item(const struct session *session, const struct imap_item *item, uint32_t uid,
		  uint8_t state, struct buf *out);

#endif
