/* Writing to the client. session_may_write() says when. */
#ifndef PROXY_IMAPD_REPLY_H
#define PROXY_IMAPD_REPLY_H

#include "proxy/imapd/session.h"

/* As conn_output() and conn_write(). */
struct buf *reply_output(struct session *session);
void reply_bytes(struct session *session, struct slice bytes);

/* Appends text that stays one line of ASCII, whatever the arguments hold. */
void reply_format(struct buf *out, const char *format, va_list args)
	__attribute__((format(printf, 2, 0)));
/* Writes such a line, and its end. */
void reply_line(struct session *session, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
/* Writes a tagged response; an untagged one if `tag` is empty. */
void reply_result(struct session *session, struct slice tag, struct slice result);

/* Appends "CAPABILITY" and what the client is offered in the session's state. */
void reply_capabilities(const struct session *session, struct buf *out);

/* Appends "OK [code] text" or the like, with the code as the client should see it. */
void reply_translate_status(struct session *session, const struct imap_response *response,
			    struct buf *out);

#endif
