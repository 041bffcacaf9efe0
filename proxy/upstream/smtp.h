/*
 * The proxy as an SMTP client: greeting, EHLO, STARTTLS and AUTH, then one command at a time.
 * Callbacks come from the loop, never from within these calls, and may close the upstream.
 */
#ifndef PROXY_UPSTREAM_SMTP_H
#define PROXY_UPSTREAM_SMTP_H

#include "proxy/net/conn.h"
#include "proxy/net/sasl.h"
#include "proxy/upstream/smtp_syntax.h"

struct smtp_upstream;

enum smtp_upstream_failure {
	SMTP_UPSTREAM_UNAVAILABLE,
	SMTP_UPSTREAM_LOGIN_REFUSED,
	SMTP_UPSTREAM_UNCERTAIN, /* a whole message went out, and no answer came */
};

struct smtp_upstream_handler {
	/* Logged in, and ready for commands. */
	void (*opened)(void *context);
	/* The answer to a command or a message: 2xx, 4xx or 5xx. It lasts for the call. */
	void (*answered)(void *context, const struct smtp_reply *reply);
	/* At any time, and for good: close the upstream. */
	void (*failed)(void *context, enum smtp_upstream_failure failure, const char *cause);
};

/* What the server's EHLO reply offers. */
struct smtp_features {
	bool starttls;
	bool eight_bit;
	bool utf8;
	unsigned int mechanisms; /* SASL_BIT()s */
	uint64_t max_size;	 /* 0 if it names none */
};

struct smtp_upstream_settings {
	/* Must last until `opened` or `failed`. With NULL there is no login. */
	const struct credentials *credentials;
	unsigned int timeout; /* in seconds, for each reply */
	bool has_ca_file;
};

/* Takes over a newly dialled connection, and copies the settings. */
struct smtp_upstream *smtp_upstream_open(struct conn *conn,
					 const struct smtp_upstream_settings *settings,
					 const struct smtp_upstream_handler *handler,
					 void *context);
/* No callback follows. A message that is only partly sent is not delivered. NULL is allowed. */
void smtp_upstream_close(struct smtp_upstream *upstream);

const struct smtp_features *smtp_upstream_features(const struct smtp_upstream *upstream);
/* Whether a whole message has gone out, and its answer has not come. */
bool smtp_upstream_awaits_acceptance(const struct smtp_upstream *upstream);

/* The rest is for an open upstream that owes no answer. */

/* `line` has no line end. */
void smtp_upstream_command(struct smtp_upstream *upstream, struct slice line);
/* DATA and the message, which must last until the answer. */
void smtp_upstream_message(struct smtp_upstream *upstream, struct slice message);
/* Has RSET precede the next command. Its reply is not reported. */
void smtp_upstream_reset(struct smtp_upstream *upstream);
/* Sends NOOP if the server has heard nothing for a while. Its reply is not reported. */
void smtp_upstream_keep_alive(struct smtp_upstream *upstream, uint64_t now);

#endif
