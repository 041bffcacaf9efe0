/* What the IMAP client takes from a server. docs/limits.md says what happens past each. */
#ifndef PROXY_UPSTREAM_IMAP_LIMITS_H
#define PROXY_UPSTREAM_IMAP_LIMITS_H

#include "util/alloc.h"

/* A response, not counting message data. SEARCH results are long. */
#define IMAP_UPSTREAM_MAX_RESPONSE (32 * MIB)
/* Untagged responses before the login is complete. */
#define IMAP_UPSTREAM_MAX_LOGIN_RESPONSES 1000
/* Answers to SASL challenges. A server that goes on challenging is broken. */
#define IMAP_UPSTREAM_MAX_SASL_RESPONSES 5

#endif
