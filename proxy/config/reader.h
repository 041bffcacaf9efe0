/* Reads the configuration's lines into its members. */
#ifndef PROXY_CONFIG_READER_H
#define PROXY_CONFIG_READER_H

#include "proxy/config/config.h"

/* Overwrites the defaults in `config` with what `text` sets. Errors name the file and the line. */
bool config_read(struct config *config, struct slice text, struct error *error_r);

/* Whether this can be the name of a [user] section. */
bool config_check_user_name(struct slice name, struct error *error_r);

#endif
