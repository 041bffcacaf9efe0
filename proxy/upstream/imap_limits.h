/* What the IMAP client takes from a server. docs/limits.md says what happens past each. */
#ifndef PROXY_UPSTREAM_IMAP_LIMITS_H
#define PROXY_UPSTREAM_IMAP_LIMITS_H

#include "util/alloc.h"

#include <stdint.h>

/* A response, not counting message data. SEARCH results are long. */
#define IMAP_UPSTREAM_MAX_RESPONSE (32 * MIB)
/* Messages in one mailbox. */
#define IMAP_UPSTREAM_MAX_MESSAGES 10000000
/* Untagged responses before the login is complete. */
#define IMAP_UPSTREAM_MAX_LOGIN_RESPONSES 1000
/* Answers to SASL challenges. A server that goes on challenging is broken. */
#define IMAP_UPSTREAM_MAX_SASL_RESPONSES 5
/* Milliseconds of a pause: where the server names no wait, and where it does. */
#define IMAP_UPSTREAM_FIRST_PAUSE UINT64_C(5000)
#define IMAP_UPSTREAM_LONGEST_GUESSED_PAUSE UINT64_C(900000)
#define IMAP_UPSTREAM_SHORTEST_PAUSE UINT64_C(1000)
#define IMAP_UPSTREAM_LONGEST_PAUSE UINT64_C(3600000)

#endif
