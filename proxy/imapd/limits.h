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
/* Seconds for which a client may take none of the output that waits for it. */
#define SESSION_STALL_TIMEOUT (30 * 60)

/* Messages in one mailbox. */
#define SESSION_MAX_MESSAGES 10000000
/* A header or first part in a probe's answer; with a larger one the message is downloaded. */
#define SESSION_MAX_PROBED (1 * MIB)
/* A message that is larger is never held in memory: it is relayed as it is stored. */
#define SESSION_MAX_DOWNLOAD (448 * MIB)
/* What the sections of one FETCH response may take to decode. */
#define SESSION_MAX_DECODED (512 * MIB)
/* Seconds for which a view that the cache has no room for is held after its last use. */
#define SESSION_HELD_VIEW_TIMEOUT 60
/* A message that has cost this many workers is set aside. */
#define SESSION_MAX_CASUALTIES 3

#endif
