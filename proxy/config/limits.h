/* The configuration's limits and defaults. */
#ifndef PROXY_CONFIG_LIMITS_H
#define PROXY_CONFIG_LIMITS_H

#include "util/alloc.h"

/* Past these, the configuration is refused. */
#define CONFIG_MAX_FILE_SIZE (16 * MIB)
#define CONFIG_MAX_USER_NAME 255
#define CONFIG_MAX_HOST_NAME 253
#define CONFIG_MAX_LISTENERS 64 /* for each protocol */
#define CONFIG_MAX_WORKERS 256
#define CONFIG_MAX_CONNECTIONS 1000000
#define CONFIG_MAX_SECONDS 86400
/* Below the size past which a session relays a message unopened. */
#define CONFIG_MAX_RENDER_SIZE (384 * MIB)

#define CONFIG_DEFAULT_IMAP_LISTEN "imap://127.0.0.1:1143"
#define CONFIG_DEFAULT_SMTP_LISTEN "smtp://127.0.0.1:1587"
/* Behind NAT or HAProxy, a whole office comes from one address. */
#define CONFIG_DEFAULT_CONNECTIONS 2000
#define CONFIG_DEFAULT_LOGIN_TIMEOUT 60
#define CONFIG_DEFAULT_UPSTREAM_TIMEOUT 120
#define CONFIG_DEFAULT_RENDER_TIMEOUT 60
#define CONFIG_DEFAULT_CACHE_SIZE (512 * MIB)
#define CONFIG_DEFAULT_SYNC_BUDGET (1024 * MIB)
#define CONFIG_DEFAULT_RENDER_SIZE (256 * MIB)

#endif
