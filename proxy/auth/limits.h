/* The limits of logging in. Times are in milliseconds. */
#ifndef PROXY_AUTH_LIMITS_H
#define PROXY_AUTH_LIMITS_H

/* A failed login takes this long. Off loopback it doubles with each failure, up to the most. */
#define AUTH_FAILURE_DELAY 2000
#define AUTH_MAX_FAILURE_DELAY 16000
/* Failures are remembered this long, for this many addresses; the oldest is forgotten first. */
#define AUTH_PENALTY_LIFETIME (15 * 60 * 1000)
#define AUTH_MAX_PENALTIES 4096
/* A password or token command that takes longer is killed, and the login fails for now. */
#define AUTH_COMMAND_TIMEOUT 30000

#endif
