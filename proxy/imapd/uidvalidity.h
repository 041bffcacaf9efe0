/* UIDVALIDITY as clients see it, which `refresh` raises above the server's. Names are in UTF-8. */
#ifndef PROXY_IMAPD_UIDVALIDITY_H
#define PROXY_IMAPD_UIDVALIDITY_H

#include "proxy/imapd/session.h"

/* Each converts in place. False, with the cause logged, if the store fails. */
bool uidvalidity_to_client(struct session *session, struct slice mailbox, uint32_t *uidvalidity);
bool uidvalidity_to_server(struct session *session, struct slice mailbox, uint32_t *uidvalidity);

#endif
