/* What an account's mailboxes are for, as its server says (RFC 6154, or XLIST) or else by name. */
#ifndef PROXY_VIEWS_ROLES_H
#define PROXY_VIEWS_ROLES_H

#include "imap/response.h"
#include "util/alloc.h"

/* A mailbox may have several. */
enum mailbox_role {
	ROLE_DRAFTS = 1 << 0,
	ROLE_SENT = 1 << 1,
	ROLE_JUNK = 1 << 2,
	ROLE_ALL = 1 << 3,
};

struct role_holder {
	struct buf name;
	unsigned int roles;
};

/* All zeroes knows nothing. Names are in UTF-8, and times in uv_now(). */
struct roles {
	ARRAY(struct role_holder) holders;
	uint64_t current_until; /* 0 until the server has been asked */
};

/* The ROLE_* bits of a mailbox. Ask the server first, unless roles_are_current(). */
unsigned int roles_of(const struct roles *roles, struct slice name);
bool roles_are_current(const struct roles *roles, uint64_t now);

/* The command that asks a server with these IMAP_CAP_* bits. */
const char *roles_command(unsigned int offers);
/* Learns from a LIST or XLIST response to any command. False for another response. */
bool roles_take(struct roles *roles, const struct imap_response *response, bool utf8);
/* The server has answered roles_command(). */
void roles_confirm(struct roles *roles, uint64_t now);
/* The server has to be asked again. The second also drops a name that is no longer in use. */
void roles_expire(struct roles *roles);
void roles_forget(struct roles *roles, struct slice name);

void roles_free(struct roles *roles);

#endif
