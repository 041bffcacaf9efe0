/* The gate's register of clients. */
#include "proxy/auth/client.h"

#include "proxy/auth/gate.h"
#include "proxy/views/account.h"

void client_attach(struct client *client, const struct client_ops *ops, struct gate *gate,
		   const struct client_origin *origin)
{
	*client = (struct client){
		.ops = ops,
		.gate = gate,
		.origin = *origin,
		.connected = uv_now(gate->loop),
	};
	list_append(&gate->clients, &client->link);
	gate->client_count++;
	log_debug("connected: address=%s protocol=%s", origin->address,
		  config_protocol_name(origin->protocol));
}

void client_detach(struct client *client)
{
	struct gate *gate = client->gate;
	struct account *account = client->account;

	log_debug("disconnected: address=%s protocol=%s", client->origin.address,
		  config_protocol_name(client->origin.protocol));
	if (account != NULL)
		account->sessions[client->origin.protocol]--;
	account_unref(account);
	client->account = NULL;
	list_remove(&client->link);
	if (--gate->client_count == 0 && gate->state == GATE_DRAINING)
		gate->wake(gate);
}

bool client_may_log_in(const struct client *client, const struct conn *conn)
{
	return client->origin.loopback_listener || conn_is_tls(conn);
}

bool client_may_use_upstream_password(const struct client *client)
{
	return client->origin.loopback_listener || client->gate->config->allow_upstream_password;
}

struct conn *client_dial(const struct client *client, const struct config_url *upstream)
{
	struct gate *gate = client->gate;
	struct conn *conn =
		conn_dial(gate->loop, upstream, gate->tls.upstream[client->origin.protocol]);

	conn_set_timeout(conn, gate->config->upstream_timeout);
	return conn;
}
