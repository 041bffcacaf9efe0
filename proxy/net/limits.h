/* The limits of connections. Times are in milliseconds. */
#ifndef PROXY_NET_LIMITS_H
#define PROXY_NET_LIMITS_H

#include "util/alloc.h"

/* With this much unsent, a connection is congested: whatever feeds it should wait. */
#define NET_HIGH_WATER (256 * KIB)
/* So is one that has sent this much since the loop last served others. */
#define NET_BURST (1 * MIB)
/* How long a closed connection waits for a peer that takes none of its last bytes. */
#define NET_FLUSH_TIMEOUT 30000
/* How long it then waits for the peer to close too. */
#define NET_LINGER_TIMEOUT 1000
/* How long one address of a host may take before the next is tried beside it (RFC 8305 5). */
#define NET_ATTEMPT_DELAY 250
/* Addresses of one host that are tried; further ones are ignored. */
#define NET_MAX_ADDRESSES 8
/* How long sessions may take to finish their commands after SIGTERM. */
#define NET_DRAIN_TIMEOUT 20000
/* Descriptors that clients cannot use up: the store, workers and commands need them. */
#define NET_SPARE_DESCRIPTORS 16

#endif
