/* The connection that `refresh` makes, if it has a password. Each call runs the loop, and blocks.
 */
#ifndef PROXY_CLI_REFRESH_LINK_H
#define PROXY_CLI_REFRESH_LINK_H

#include "proxy/views/replace/replace.h"

struct refresh_link;

/* Logs in. STORE_MISSING if the user has no token command, password command or stored password. */
enum store_result refresh_link_open(struct account *account, struct refresh_link **link_r,
				    struct error *error_r);
/* NULL is allowed. */
void refresh_link_close(struct refresh_link *link);

/*
 * Selects the mailbox, and tells it what may be done with it. STORE_MISSING if the server no longer
 * has it under that UIDVALIDITY.
 */
enum store_result refresh_link_select(struct refresh_link *link, struct slice name,
				      struct mailbox *mailbox, struct error *error_r);
/* Lends the connection to a run in the selected mailbox, until that is over. */
struct replace_report refresh_link_replace(struct refresh_link *link, struct mailbox *mailbox);

#endif
