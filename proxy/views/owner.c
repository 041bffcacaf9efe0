/* Linking the accounts that have one owner. */
#include "proxy/views/owner.h"

struct store_user *owner_open(struct store *store, const struct config *config,
			      const struct config_user *user, struct error *error_r)
{
	struct store_user *own = store_user_open(store, user->name, error_r);

	for (size_t i = 0; own != NULL && i < config->users.count; i++) {
		if (!config_users_share(user, &config->users.items[i]))
			continue;
		struct store_user *other =
			store_user_open(store, config->users.items[i].name, error_r);

		if (other == NULL) {
			store_user_close(own);
			return NULL;
		}
		store_user_link(own, other);
	}
	return own;
}

static bool keeps_all(const struct config *before, const struct config_user *was,
		      const struct config *after, const struct config_user *is)
{
	for (size_t i = 0; i < before->users.count; i++) {
		const struct config_user *other = &before->users.items[i];

		if (!config_users_share(was, other))
			continue;
		other = config_find_user(after, slice_of(other->name));
		if (other == NULL || !config_users_share(is, other))
			return false;
	}
	return true;
}

bool owner_is_unchanged(const struct config *before, const struct config_user *was,
			const struct config *after, const struct config_user *is)
{
	return keeps_all(before, was, after, is) && keeps_all(after, is, before, was);
}
