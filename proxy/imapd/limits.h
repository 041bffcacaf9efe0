/* The limits of an IMAP session. docs/limits.md says what happens past each. */
#ifndef PROXY_IMAPD_LIMITS_H
#define PROXY_IMAPD_LIMITS_H

#include "crypto/compose/limits.h"

/* A command with its literals: before login, after it, and for APPEND. */
#define SESSION_MAX_LOGIN_COMMAND (64 * KIB)
#define SESSION_MAX_COMMAND (1 * MIB)
#define SESSION_MAX_APPEND (COMPOSE_MAX_MESSAGE_SIZE + SESSION_MAX_COMMAND)
/* Bad commands before login. */
#define SESSION_MAX_LOGIN_MISTAKES 10
/* Commands that are read ahead, and that are relayed without waiting for their answers. */
#define SESSION_MAX_PIPELINE 256
/* Seconds of silence after which a waiting client is told that work goes on. */
#define SESSION_KEEPALIVE 10
/* Seconds for which a client may take none of the output that waits for it. */
#define SESSION_STALL_TIMEOUT (30 * 60)

/* Of the mail that is announced at one time, so many of the newest are opened unasked. */
#define SESSION_MAX_ARRIVALS 32U
/* What the sections of one FETCH response may take to decode. */
#define SESSION_MAX_DECODED (512 * MIB)
#define SESSION_TOO_MUCH_DECODED "[LIMIT] Too much to decode at once; ask for fewer sections"

#endif
