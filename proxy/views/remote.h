/* What is remembered of a user's mail server while no session is open, until the process ends. */
#ifndef PROXY_VIEWS_REMOTE_H
#define PROXY_VIEWS_REMOTE_H

#include "proxy/config/config.h"
#include "proxy/upstream/pause.h"
#include "util/digest.h"
#include "util/list.h"

struct remote {
	struct imap_pause pause;
	struct digest accepted; /* of the last secret from a client that the server took */
	bool told_of_window;	/* a client has had the ALERT that it hides older mail */

	char *mailstore;
	struct list link;
};

/* Finds or adds the user's. It lasts until remotes_free(). */
struct remote *remote_of(struct list *remotes, const struct config_user *user);
void remotes_free(struct list *remotes);

#endif
