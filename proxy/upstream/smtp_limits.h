/* The limits of submission. Those of the message itself are in crypto/compose/limits.h. */
#ifndef PROXY_UPSTREAM_SMTP_LIMITS_H
#define PROXY_UPSTREAM_SMTP_LIMITS_H

#include "proxy/net/sasl.h"

/* A longer line ends the session. Only AUTH, with a token, needs this much. */
#define SMTP_MAX_LINE (SASL_MAX_RESPONSE + 32)
/* A longer argument of MAIL or RCPT is refused. */
#define SMTP_MAX_PATH_ARGUMENT 2048
/* A longer reply from the server, all lines together, ends the session. */
#define SMTP_MAX_REPLY (64 * KIB)
/* This many bad commands with no message between them end the session. */
#define SMTP_MAX_MISTAKES 20
/* Seconds that a client may be silent (RFC 5321 4.5.3.2.7). */
#define SMTP_CLIENT_TIMEOUT 300
/* How many times upstream_timeout the server has to accept a message (RFC 5321 4.5.3.2.6). */
#define SMTP_ACCEPTANCE_PATIENCE 10

#endif
