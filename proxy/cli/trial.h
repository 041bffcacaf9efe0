/* Tries an upstream server as a session would, for `check`. */
#ifndef PROXY_CLI_TRIAL_H
#define PROXY_CLI_TRIAL_H

#include "proxy/config/config.h"
#include "store/user.h"

/*
 * Connects to the user's server for `protocol`, and verifies it. If the user has a token command,
 * a password command or a stored password, logs in too and sets `logged_in_r`. Blocks. The error
 * names the cause and the remedy.
 */
bool trial_upstream(const struct config *config, const struct config_user *user,
		    struct store_user *store_user, enum config_protocol protocol, bool *logged_in_r,
		    struct error *error_r);

#endif
