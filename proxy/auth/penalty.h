/* Recent failed logins by address, and how long the next refusal is made to wait. */
#ifndef PROXY_AUTH_PENALTY_H
#define PROXY_AUTH_PENALTY_H

#include "util/alloc.h"

#include <netinet/in.h>
#include <stdint.h>

struct penalty {
	struct in6_addr network;
	uint64_t last_failure;
	uint64_t delay;
};

/* All zeroes is an empty table. */
struct penalties {
	ARRAY(struct penalty) table;
};

/* Records a failure and returns the delay for it. Times are in milliseconds. */
uint64_t penalties_add(struct penalties *penalties, const struct in6_addr *network, uint64_t now);

/* What is left of the delay for that address's last failure. */
uint64_t penalties_left(const struct penalties *penalties, const struct in6_addr *network,
			uint64_t now);

void penalties_free(struct penalties *penalties);

#endif
