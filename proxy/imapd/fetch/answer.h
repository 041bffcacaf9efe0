/* One FETCH response about a rendered message, made from its view and the server's own items. */
#ifndef PROXY_IMAPD_FETCH_ANSWER_H
#define PROXY_IMAPD_FETCH_ANSWER_H

#include "proxy/imapd/supply.h"

/* Section data that is too large to copy into the text. */
struct answer_bulk {
	size_t offset; /* where it belongs in the text */
	struct slice data;
	struct buf decoded; /* holds `data`, unless the view does */
};

/* All zeroes is an answer with nothing to send. One serves for message after message. */
struct answer {
	struct buf text;
	ARRAY(struct answer_bulk) bulk;
	size_t text_sent;
	size_t bulk_sent;
	struct buf scratch;
};

/*
 * Makes the response. `served` is the items that the server gave for the message, the latest first.
 * It points into the message's view until it has been sent. Returns NULL, or else the text for NO.
 */
const char *answer_make(struct answer *answer, const struct task *task,
			const struct imap_fetch_items *items, const struct loaded *message,
			struct slice served);

/* Sends as much as the client takes, and holds the session's output until all of it has gone. */
bool answer_send(struct answer *answer, struct session *session);

void answer_free(struct answer *answer);

#endif
