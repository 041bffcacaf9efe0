/* The work of `refresh` on the server, if it has a password. Each call runs the loop, and blocks.
 */
#ifndef PROXY_CLI_REFRESH_LINK_H
#define PROXY_CLI_REFRESH_LINK_H

#include "proxy/cli/workplace.h"
#include "proxy/views/replace/replace.h"

/*
 * Selects the mailbox, and tells it what may be done with it. STORE_MISSING if the server no longer
 * has it under that UIDVALIDITY.
 */
enum store_result refresh_link_select(struct workplace *workplace, struct slice name,
				      struct mailbox *mailbox, struct error *error_r);
/* Lends the link to a run in the selected mailbox, until that is over. */
struct replace_report refresh_link_replace(struct workplace *workplace, struct slice name,
					   struct mailbox *mailbox);

#endif
