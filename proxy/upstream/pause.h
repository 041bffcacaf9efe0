/* A time in which a server is sent nothing. All connections of one account share it. */
#ifndef PROXY_UPSTREAM_PAUSE_H
#define PROXY_UPSTREAM_PAUSE_H

#include "util/error.h"
#include "util/slice.h"

/* All zeroes is none. Times are in milliseconds. */
struct imap_pause {
	uint64_t until;
	uint64_t length;
	struct error reason;
};

/*
 * The server has refused the account in these words. Where they name no wait, it is short at first,
 * and doubles with each refusal that soon follows.
 */
void imap_pause_begin(struct imap_pause *pause, struct slice said);

/* Whether it is under way. If so, `cause_r` says why, and for how long. NULL has none. */
bool imap_pause_holds(const struct imap_pause *pause, struct error *cause_r);

#endif
