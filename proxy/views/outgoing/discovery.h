/* Looking recipients up by Web Key Directory while their message waits, and keeping what is found.
 */
#ifndef PROXY_VIEWS_OUTGOING_DISCOVERY_H
#define PROXY_VIEWS_OUTGOING_DISCOVERY_H

#include "util/slice.h"

struct account;
struct discovery;

/*
 * `addresses` holds pack_bytes() of each. `done` follows once, whatever is found, never from within
 * this call. The account must outlive the returned object.
 */
struct discovery *discovery_start(struct account *account, struct slice addresses,
				  void (*done)(void *context), void *context);
/* Before `done`, it cancels the work. NULL is allowed. */
void discovery_free(struct discovery *discovery);

#endif
