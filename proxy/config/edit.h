/* Writes the configuration file for `init` and `user`, keeping the administrator's own lines. */
#ifndef PROXY_CONFIG_EDIT_H
#define PROXY_CONFIG_EDIT_H

#include "proxy/config/config.h"
#include "util/buf.h"

/* Lines on their way into a file. Start with all zeroes, and free `text`. */
struct config_draft {
	struct buf text;
	bool failed; /* a value was refused; the functions that write the file report it */
	struct error error;
};

/* Each adds one line. A value stays a value, whatever is in it. A NULL one adds nothing. */
void config_draft_user(struct config_draft *draft, const char *name);
void config_draft_set(struct config_draft *draft, const char *name, const char *value);
/* For a path as the shell gave it: a relative one starts at the current folder. */
void config_draft_set_path(struct config_draft *draft, const char *name, const char *path);

/*
 * These write the file at the absolute `path` atomically, and only if the result loads, which
 * they return. On failure they return NULL and have changed nothing.
 */
struct config *config_file_create(const char *path, const struct config_draft *draft,
				  struct error *error_r);
struct config *config_file_append(const char *path, const struct config_draft *draft,
				  struct error *error_r);
/* Also removes the comment lines directly above the section. */
struct config *config_file_remove_user(const char *path, const char *name, struct error *error_r);

#endif
