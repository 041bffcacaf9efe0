/* Takes each of the server's responses where it belongs: to the task, or on to the client. */
#ifndef PROXY_IMAPD_INBOUND_H
#define PROXY_IMAPD_INBOUND_H

#include "imap/fetch_filter.h"
#include "proxy/imapd/session.h"

struct inbound {
	struct session *session;
	imap_upstream_opened *opened;
	void *opened_context;
	uint32_t seq; /* of the FETCH response that is arriving; 0 if there is no such message */
	struct imap_fetch_filter filter;
	bool said_bye; /* the client has had the server's own farewell */
};

/* For imap_upstream_open(), with the inbound as its context. */
extern const struct imap_upstream_handler inbound_handler;

/* `opened` gets the outcome of the login. It needs no cleanup. */
void inbound_init(struct inbound *inbound_r, struct session *session, imap_upstream_opened *opened,
		  void *context);

#endif
