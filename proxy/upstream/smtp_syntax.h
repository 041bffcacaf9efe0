/* SMTP commands and replies (RFC 5321 4.1, 4.2), with no I/O. Results point into the input. */
#ifndef PROXY_UPSTREAM_SMTP_SYNTAX_H
#define PROXY_UPSTREAM_SMTP_SYNTAX_H

#include "util/buf.h"

enum smtp_parse {
	SMTP_PARSE_OK,
	SMTP_PARSE_MORE,
	SMTP_PARSE_FATAL, /* too long, or not SMTP: the stream cannot be followed */
};

/* The first line of `input`, with its end, which may be a bare LF. */
enum smtp_parse smtp_line_parse(struct slice input, struct slice *line_r);

/* Splits a line at its first space. False if it holds a control character. */
bool smtp_command_parse(struct slice line, struct slice *verb_r, struct slice *argument_r);

struct smtp_path {
	struct slice address; /* with no brackets or source route; empty for "<>" */
	struct slice parameters;
};

/* Reads the argument of MAIL or RCPT, which starts with `keyword`: "FROM:" or "TO:". */
bool smtp_path_parse(struct slice argument, const char *keyword, struct smtp_path *path_r);

/* Takes the next "keyword[=value]" off `parameters`. False when there is none. */
bool smtp_parameter_next(struct slice *parameters, struct slice *keyword_r, struct slice *value_r);

struct smtp_reply {
	unsigned int code;
	struct slice lines; /* all of it, as received */
};

/* The first reply of `input`, once its last line is there. */
enum smtp_parse smtp_reply_parse(struct slice input, struct smtp_reply *reply_r);

static inline bool smtp_reply_is_positive(const struct smtp_reply *reply)
{
	return reply->code / 100 == 2;
}

/* Takes a line off a reply's `lines`, and gives what follows its code. */
bool smtp_reply_next_text(struct slice *lines, struct slice *text_r);
/* The last line with its code, to quote in a message. */
struct slice smtp_reply_last_line(const struct smtp_reply *reply);
/* Appends the reply for a client: with CRLF line ends, and no other control character. */
void smtp_reply_write(const struct smtp_reply *reply, struct buf *out);

#endif
