/*
 * One person's several accounts. Each writes only its own part of the store, and reads keys,
 * learned certificates, notes and originals from all. So linking needs no migration, and can be
 * undone.
 */
#ifndef PROXY_VIEWS_OWNER_H
#define PROXY_VIEWS_OWNER_H

#include "proxy/config/config.h"
#include "store/user.h"

#define OWNER_EACH(each, user)                                                                     \
	for (struct store_user *each = (user); (each) != NULL; (each) = store_user_next(each))

/* As store_user_open(), with the owner's other accounts in the handle's row. */
struct store_user *owner_open(struct store *store, const struct config *config,
			      const struct config_user *user, struct error *error_r);

/* Whether a user shares with the same accounts in two configurations. */
bool owner_is_unchanged(const struct config *before, const struct config_user *was,
			const struct config *after, const struct config_user *is);

#endif
