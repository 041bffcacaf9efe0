/* The accept loop. */
#include "proxy/net/acceptor.h"

#include "proxy/net/socket.h"
#include "util/alloc.h"
#include "util/log.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define ACCEPTS_PER_TURN 32
#define REST_MILLISECONDS 500

struct acceptor {
	int fd;
	acceptor_callback *callback;
	void *context;
	unsigned int open_handles;
	uv_poll_t poll;
	uv_timer_t rest;
};

static void on_readable(uv_poll_t *poll, int status, int events);

static void on_rested(uv_timer_t *timer)
{
	struct acceptor *acceptor = timer->data;

	uv_poll_start(&acceptor->poll, UV_READABLE, on_readable);
}

/* The socket stays readable while a connection waits, so polling on would spin. */
static void rest(struct acceptor *acceptor, const char *cause)
{
	log_warning("cannot accept a connection: %s; trying again shortly", cause);
	uv_poll_stop(&acceptor->poll);
	uv_timer_start(&acceptor->rest, on_rested, REST_MILLISECONDS, 0);
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
	struct acceptor *acceptor = poll->data;

	(void)events;
	if (status != 0) {
		rest(acceptor, uv_strerror(status));
		return;
	}
	for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
		struct sockaddr_storage peer = {0};
		int fd = socket_accept(acceptor->fd, &peer);

		if (fd < 0) {
			if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
				rest(acceptor, strerror(errno));
			return;
		}
		acceptor->callback(acceptor->context, fd, (struct sockaddr *)&peer);
	}
}

struct acceptor *acceptor_start(uv_loop_t *loop, int fd, acceptor_callback *callback, void *context,
				struct error *error_r)
{
	struct acceptor *acceptor = xcalloc(1, sizeof(*acceptor));
	int status = uv_poll_init(loop, &acceptor->poll, fd);

	if (status != 0) {
		error_set(error_r, "cannot watch a socket: %s", uv_strerror(status));
		close(fd);
		free(acceptor);
		return NULL;
	}
	acceptor->fd = fd;
	acceptor->callback = callback;
	acceptor->context = context;
	uv_timer_init(loop, &acceptor->rest);
	acceptor->poll.data = acceptor->rest.data = acceptor;
	acceptor->open_handles = 2;
	uv_poll_start(&acceptor->poll, UV_READABLE, on_readable);
	return acceptor;
}

static void on_handle_closed(uv_handle_t *handle)
{
	struct acceptor *acceptor = handle->data;

	if (--acceptor->open_handles == 0)
		free(acceptor);
}

void acceptor_close(struct acceptor *acceptor)
{
	if (acceptor == NULL)
		return;
	uv_close((uv_handle_t *)&acceptor->poll, on_handle_closed);
	uv_close((uv_handle_t *)&acceptor->rest, on_handle_closed);
	close(acceptor->fd);
}
