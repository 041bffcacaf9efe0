/* The server's register of clients. */
#include "proxy/client.h"

#include "proxy/account.h"
#include "proxy/server.h"

void client_attach(struct client *client, const struct client_ops *ops, struct server *server,
		   const struct client_origin *origin)
{
	*client = (struct client){
		.ops = ops,
		.server = server,
		.origin = *origin,
		.connected = uv_now(server->loop),
	};
	list_append(&server->clients, &client->link);
	server->client_count++;
	log_debug("connected: address=%s protocol=%s", origin->address,
		  config_protocol_name(origin->protocol));
}

void client_detach(struct client *client)
{
	struct server *server = client->server;
	struct account *account = client->account;

	log_debug("disconnected: address=%s protocol=%s", client->origin.address,
		  config_protocol_name(client->origin.protocol));
	if (account != NULL)
		account->sessions[client->origin.protocol]--;
	account_unref(account);
	client->account = NULL;
	list_remove(&client->link);
	if (--server->client_count == 0 && server->state == SERVER_DRAINING)
		server_wake(server);
}

bool client_may_log_in(const struct client *client, const struct conn *conn)
{
	return client->origin.loopback_listener || conn_is_tls(conn);
}

bool client_may_use_upstream_password(const struct client *client)
{
	return client->origin.loopback_listener || client->server->config->allow_upstream_password;
}

struct conn *client_dial(const struct client *client, const struct config_url *upstream)
{
	struct server *server = client->server;
	struct conn *conn =
		conn_dial(server->loop, upstream, server->tls.upstream[client->origin.protocol]);

	conn_set_timeout(conn, server->config->upstream_timeout);
	return conn;
}
