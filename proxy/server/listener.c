/* Opens the configured sockets, and starts a session or calls the web page for each connection. */
#include "proxy/server/listener.h"

#include "proxy/auth/client.h"
#include "proxy/imapd/accept.h"
#include "proxy/net/acceptor.h"
#include "proxy/net/dial.h"
#include "proxy/net/listen.h"
#include "proxy/net/socket.h"
#include "proxy/smtpd/accept.h"

#include <unistd.h>

/* One socket. A URL whose host has several addresses has several. */
struct listener {
	struct server *server;
	enum config_protocol protocol;
	char *url;
	bool implicit_tls;
	bool loopback;
	struct acceptor *acceptor;
	struct dial_ban *ban; /* NULL for the web page */
	struct list link;
};

static const struct {
	void (*accept)(struct gate *gate, const struct client_origin *origin, struct conn *conn);
	const char *refusal;
} protocols[CONFIG_PROTOCOL_COUNT] = {
	[CONFIG_IMAP] = {imap_session_accept,
			 "* BYE [UNAVAILABLE] Too many connections; try again later\r\n"},
	[CONFIG_SMTP] = {smtp_session_accept,
			 "421 4.7.0 Too many connections; try again later\r\n"},
};

static struct client_origin origin_of(const struct listener *listener, const struct sockaddr *peer)
{
	struct client_origin origin = {
		.protocol = listener->protocol,
		.loopback_listener = listener->loopback,
		.network = socket_address(peer),
	};

	socket_address_format(&origin.network, origin.address);
	origin.network = socket_address_network(&origin.network);
	return origin;
}

static bool network_is_full(struct server *server, const struct client_origin *origin)
{
	size_t most = server->gate.config->max_connections_per_address;
	size_t count = 0;

	if (server->gate.client_count < most)
		return false;
	LIST_EACH (link, &server->gate.clients) {
		const struct client *client = CONTAINER_OF(link, struct client, link);

		count += IN6_ARE_ADDR_EQUAL(&client->origin.network, &origin->network);
	}
	return count >= most;
}

/* The descriptor has to go back at once, which leaves no time for a TLS handshake. */
static void turn_away(const struct listener *listener, int fd)
{
	const char *refusal = protocols[listener->protocol].refusal;

	if (!listener->implicit_tls)
		send(fd, refusal, strlen(refusal), MSG_NOSIGNAL);
	close(fd);
}

static void on_mail_connection(void *context, int fd, const struct sockaddr *peer)
{
	struct listener *listener = context;
	struct server *server = listener->server;
	struct client_origin origin = origin_of(listener, peer);
	struct conn *conn;

	if (socket_is_spare(fd)) {
		log_warning("connection refused: address=%s: out of file descriptors; raise the "
			    "limit (ulimit -n, LimitNOFILE)",
			    origin.address);
		turn_away(listener, fd);
		return;
	}
	conn = conn_adopt(server->gate.loop, fd);
	if (listener->implicit_tls)
		conn_accept_tls(conn, server->gate.tls.listening);
	if (network_is_full(server, &origin)) {
		log_warning(
			"connection refused: address=%s: max_connections_per_address is reached",
			origin.address);
		conn_write(conn, slice_of(protocols[listener->protocol].refusal));
		conn_close(conn);
		return;
	}
	protocols[listener->protocol].accept(&server->gate, &origin, conn);
}

/* The page applies its own limits. */
static void on_web_connection(void *context, int fd, const struct sockaddr *peer)
{
	const struct listener *listener = context;

	web_accept(&listener->server->web, fd, peer, listener->implicit_tls);
}

static void listener_free(struct listener *listener)
{
	list_remove(&listener->link);
	acceptor_close(listener->acceptor);
	dial_lift_ban(listener->ban);
	free(listener->url);
	free(listener);
}

/* Which service a socket is being opened for. */
struct service {
	struct server *server;
	enum config_protocol protocol;
	acceptor_callback *accept;
};

static bool listener_add(void *context, const struct config_url *url,
			 const struct addrinfo *address, int fd, struct error *error_r)
{
	const struct service *service = context;
	struct server *server = service->server;
	struct listener *listener = xcalloc(1, sizeof(*listener));
	struct in6_addr bound = socket_address(address->ai_addr);

	listener->server = server;
	listener->protocol = service->protocol;
	listener->url = xstrdup(url->text);
	listener->implicit_tls = url->implicit_tls;
	listener->loopback = socket_address_is_loopback(&bound);
	listener->ban = service->protocol != CONFIG_HTTP ? dial_ban(address) : NULL;
	list_append(&server->listeners, &listener->link);
	listener->acceptor =
		acceptor_start(server->gate.loop, fd, service->accept, listener, error_r);
	if (listener->acceptor != NULL)
		return true;
	listener_free(listener);
	return false;
}

static const config_urls *urls_of(const struct config *config, enum config_protocol protocol)
{
	return protocol == CONFIG_HTTP ? &config->web.listen : &config->services[protocol].listen;
}

static bool is_configured(const struct listener *listener, const struct config *config)
{
	const config_urls *urls = urls_of(config, listener->protocol);

	for (size_t i = 0; i < urls->count; i++) {
		if (strcmp(urls->items[i].text, listener->url) == 0)
			return true;
	}
	return false;
}

static bool is_open(struct server *server, const struct config_url *url)
{
	LIST_EACH (link, &server->listeners) {
		if (strcmp(CONTAINER_OF(link, struct listener, link)->url, url->text) == 0)
			return true;
	}
	return false;
}

static bool open_service(struct server *server, const struct config *config,
			 enum config_protocol protocol, acceptor_callback *accept,
			 struct error *error_r)
{
	const config_urls *urls = urls_of(config, protocol);
	struct service service = {server, protocol, accept};

	for (size_t i = 0; i < urls->count; i++) {
		if (!is_open(server, &urls->items[i]) &&
		    !listen_on_url(&urls->items[i], listener_add, &service, error_r))
			return false;
	}
	return true;
}

bool listeners_apply(struct server *server, const struct config *config, struct error *error_r)
{
	/* Closing comes first, since a new listener may want the port of an old one. */
	LIST_EACH (link, &server->listeners) {
		struct listener *listener = CONTAINER_OF(link, struct listener, link);

		if (!is_configured(listener, config))
			listener_free(listener);
	}
	for (enum config_protocol protocol = 0; protocol < CONFIG_PROTOCOL_COUNT; protocol++) {
		if (!open_service(server, config, protocol, on_mail_connection, error_r))
			return false;
	}
	if (config->web.listen.count == 0)
		return true;
	return web_start(&server->web, error_r) &&
	       open_service(server, config, CONFIG_HTTP, on_web_connection, error_r);
}

bool listeners_serve_mail(struct server *server)
{
	LIST_EACH (link, &server->listeners) {
		if (CONTAINER_OF(link, struct listener, link)->protocol != CONFIG_HTTP)
			return true;
	}
	return false;
}

void listeners_close(struct server *server)
{
	LIST_EACH (link, &server->listeners)
		listener_free(CONTAINER_OF(link, struct listener, link));
}
