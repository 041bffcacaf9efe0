/* The IMAP keywords that show a message's status. They exist only between proxy and client. */
#ifndef PROXY_IMAPD_KEYWORDS_H
#define PROXY_IMAPD_KEYWORDS_H

#include "util/buf.h"

#define KEYWORD_PREFIX "$Paperknife"

struct session;

/* Whether a flag is reserved for the proxy: it is neither sent upstream nor taken from there. */
bool keyword_is_ours(struct slice flag);

/*
 * Each appends a parenthesized list: `flags`, which may lack the parentheses, less our keywords;
 * then nothing, those that the message has, or all that there are.
 */
void keywords_remove(struct slice flags, struct buf *out);
void keywords_of_message(const struct session *session, struct slice flags, uint8_t state,
			 struct buf *out);
void keywords_of_mailbox(const struct session *session, struct slice flags, struct buf *out);

#endif
