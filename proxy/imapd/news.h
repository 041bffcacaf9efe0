/*
 * What a server tells unasked at the end of a command: new mail, changed flags, expunges. A command
 * that the proxy answers from its cache has to fetch that separately.
 */
#ifndef PROXY_IMAPD_NEWS_H
#define PROXY_IMAPD_NEWS_H

#include "proxy/imapd/session.h"

/* What one of the client's commands has heard so far. All zeroes is nothing. */
struct news {
	bool asked;		 /* a command has been sent that brings all the news */
	uint64_t highest_modseq; /* from the last result that had one, or 0 */
};

/* Follows a command to the server, and its result. `by_uid` is of the client's command. */
void news_see_command(struct news *news, struct slice text, bool by_uid);
void news_see_result(struct news *news, const struct imap_response *result);

/* Appends the cheapest command that brings the news. */
void news_write_command(const struct session *session, bool by_uid, struct buf *text);
/* Tells the client what the server's results said, before the proxy's own result. */
void news_conclude(struct news *news, struct session *session);

/* Takes a response that only answers such a command. Flags that come with it are passed on. */
bool news_take_answer(struct session *session, const struct imap_response *response);

#endif
