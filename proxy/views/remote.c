/* Users whose sections lead to one account on one server share its record. */
#include "proxy/views/remote.h"

struct remote *remote_of(struct list *remotes, const struct config_user *user)
{
	struct remote *remote;

	LIST_EACH (link, remotes) {
		remote = CONTAINER_OF(link, struct remote, link);
		if (strcmp(remote->mailstore, user->mailstore) == 0)
			return remote;
	}
	remote = xcalloc(1, sizeof(*remote));
	remote->mailstore = xstrdup(user->mailstore);
	list_append(remotes, &remote->link);
	return remote;
}

void remotes_free(struct list *remotes)
{
	LIST_EACH (link, remotes) {
		struct remote *remote = CONTAINER_OF(link, struct remote, link);

		list_remove(link);
		free(remote->mailstore);
		wipe(remote, sizeof(*remote));
		free(remote);
	}
}
