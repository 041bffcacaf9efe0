/* One FETCH response about a rendered message, made from its view and the server's own items. */
#ifndef PROXY_IMAPD_FETCH_ANSWER_H
#define PROXY_IMAPD_FETCH_ANSWER_H

#include "proxy/imapd/fetch/sections.h"
#include "proxy/imapd/supply.h"

/* Section data that is too large to copy into the text. */
struct answer_bulk {
	size_t offset; /* where it belongs in the text */
	struct slice data;
};

/* All zeroes is an answer with nothing to send. One serves for message after message. */
struct answer {
	struct sections sections;
	struct buf text;
	ARRAY(struct answer_bulk) bulk;
	size_t text_sent;
	size_t bulk_sent;
	struct buf scratch;
};

/*
 * Makes the response, once sections_make() has completed `sections`. `served` is the items that the
 * server gave for the message, the latest first. The response points into the message's view until
 * it has been sent. Returns NULL, or else the text for NO; then call answer_clear().
 */
const char *answer_make(struct answer *answer, const struct task *task,
			const struct imap_fetch_items *items, const struct loaded *message,
			struct slice served);

/* Drops what has been made for a message that gets no response. */
void answer_clear(struct answer *answer);

/* Sends as much as the client takes, and holds the session's output until all of it has gone. */
bool answer_send(struct answer *answer, struct session *session);

void answer_free(struct answer *answer);

#endif
