/* What the server knows of each connected client. IMAP and SMTP sessions embed one. */
#ifndef PROXY_AUTH_CLIENT_H
#define PROXY_AUTH_CLIENT_H

#include "proxy/config/url.h"
#include "proxy/net/conn.h"
#include "util/list.h"

#include <netinet/in.h>

struct account;
struct client;
struct gate;

/* Who has connected, and to what. */
struct client_origin {
	enum config_protocol protocol;
	bool loopback_listener;
	char address[INET6_ADDRSTRLEN];
	struct in6_addr network; /* what limits count by: the IPv4 address, or the IPv6 /64 */
};

struct client_ops {
	/* The server is stopping: finish the command under way, if any, then say goodbye and end.
	 */
	void (*drain)(struct client *client);
	/* Say goodbye with this ASCII text, if the protocol allows it now, and client_detach(). */
	void (*end)(struct client *client, const char *reason);
	/* Another process wrote the store. Only take note: see gate_poll_store(). May be NULL. */
	void (*store_changed)(struct client *client);
};

struct client {
	const struct client_ops *ops;
	struct gate *gate;
	struct client_origin origin;
	struct account *account; /* NULL until login_accept() */
	uint64_t device;	 /* the device whose password logged in, or 0 */
	/* Unless NULL, the client has lost its access: start no command. `end` follows shortly. */
	const char *dismissal;
	uint64_t connected; /* in uv_now() */
	struct list link;
};

/* Registers the client. It is ended unless it logs in within `login_timeout`. */
void client_attach(struct client *client, const struct client_ops *ops, struct gate *gate,
		   const struct client_origin *origin);
/* Unregisters it and lets go of its account: cancel what uses that first. Then it may be freed. */
void client_detach(struct client *client);

/* Whether credentials may be sent: under TLS, or to a loopback listener. */
bool client_may_log_in(const struct client *client, const struct conn *conn);

/* The mail provider knows that password, so off loopback it must not open decrypted mail. */
bool client_may_use_upstream_password(const struct client *client);

/* Connects to the user's server for the client's protocol, with `upstream_timeout` running. */
struct conn *client_dial(const struct client *client, const struct config_url *upstream);

#endif
