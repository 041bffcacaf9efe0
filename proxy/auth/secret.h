/* Fetches what logs a user in upstream when the client has not supplied it. */
#ifndef PROXY_AUTH_SECRET_H
#define PROXY_AUTH_SECRET_H

#include "proxy/config/config.h"
#include "proxy/net/sasl.h"
#include "store/user.h"

#include <uv.h>

struct secret_fetch;

/*
 * STORE_MISSING means that the user has no token_command, password_command or stored password.
 * Unless STORE_FOUND, `error` says what to do. The fetch is over: do not cancel it any more.
 */
typedef void secret_callback(void *context, enum store_result result, const struct error *error);

/*
 * Replaces the content of `credentials`, which must last until the callback or the cancellation.
 * The other arguments are not kept. Calls back once, from the loop.
 */
struct secret_fetch *secret_fetch_start(uv_loop_t *loop, const struct config_user *user,
					enum config_protocol protocol,
					struct store_user *store_user,
					struct credentials *credentials, secret_callback *callback,
					void *context);
/* Kills the command, if one runs. No callback follows. NULL is allowed. */
void secret_fetch_cancel(struct secret_fetch *fetch);

/*
 * Sets the name under which the user is known upstream. It is never the client's spelling: to a
 * server that minds letter case, that could be someone else.
 */
void secret_set_name(struct credentials *credentials, const struct config_user *user,
		     enum config_protocol protocol);

#endif
