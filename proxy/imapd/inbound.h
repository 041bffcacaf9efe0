/* Reads the server's bytes, and takes each response where it belongs. */
#ifndef PROXY_IMAPD_INBOUND_H
#define PROXY_IMAPD_INBOUND_H

#include "imap/fetch_filter.h"
#include "imap/reader.h"
#include "util/error.h"

struct session;

/* What becomes of the response that is arriving. */
enum inbound_mode {
	INBOUND_STREAM, /* a FETCH of ordinary mail: passed on as it comes */
	INBOUND_GATHER, /* anything else: put together, then looked at */
};

struct inbound {
	struct imap_reader reader;
	enum inbound_mode mode;
	uint32_t seq; /* of a FETCH response, else 0 */
	struct imap_fetch_filter filter;
	struct buf gathered;
	size_t max_literal; /* a longer one is gathered as an empty one, */
	bool overflowed;    /* and this is set */
	bool dropping;	    /* such a literal is passing */
	bool held;	    /* input waits for the client, or for the task */
	bool said_bye;	    /* the client has had the server's own farewell */
	bool abandoned;	    /* what it has sent is not read further */
	bool closed;	    /* the server will send no more, */
	struct error cause; /* for this reason */
};

/* Starts reading from session->upstream.conn, which has just been dialled. */
void inbound_start(struct session *session);
/* Reads no further, as if the server had gone for this cause. Only while a response is handled. */
void inbound_abandon(struct session *session, const char *cause);
void inbound_free(struct inbound *inbound);

/* Reads as far as the client keeps up, and pauses the server if not. Returns whether it read. */
bool inbound_run(struct session *session);

#endif
