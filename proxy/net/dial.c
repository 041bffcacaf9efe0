/* Outgoing TCP connections. A new address is tried when one fails or is slow to answer. */
#include "proxy/net/dial.h"

#include "proxy/net/limits.h"
#include "proxy/net/socket.h"
#include "util/error.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

struct attempt {
	const struct addrinfo *address;
	int fd; /* -1 unless under way */
	uv_poll_t poll;
};

struct dial {
	dial_callback *callback;
	void *context;
	unsigned int references; /* the open handles and the lookup */
	bool resolving;
	bool over;
	uv_getaddrinfo_t lookup;
	uv_timer_t timer;
	struct addrinfo *addresses;
	struct attempt attempts[NET_MAX_ADDRESSES];
	size_t count;
	size_t started;
	size_t under_way;
	struct error failure;
};

static void try_next(struct dial *dial);

static void dial_unref(struct dial *dial)
{
	if (--dial->references > 0)
		return;
	uv_freeaddrinfo(dial->addresses);
	free(dial);
}

static void on_handle_closed(uv_handle_t *handle)
{
	dial_unref(handle->data);
}

/* Returns the attempt's socket, which the loop no longer watches. */
static int end_attempt(struct dial *dial, struct attempt *attempt)
{
	int fd = attempt->fd;

	uv_close((uv_handle_t *)&attempt->poll, on_handle_closed);
	attempt->fd = -1;
	dial->under_way--;
	return fd;
}

void dial_cancel(struct dial *dial)
{
	dial->over = true;
	if (dial->resolving)
		uv_cancel((uv_req_t *)&dial->lookup);
	for (size_t i = 0; i < dial->started; i++) {
		if (dial->attempts[i].fd >= 0)
			close(end_attempt(dial, &dial->attempts[i]));
	}
	uv_close((uv_handle_t *)&dial->timer, on_handle_closed);
}

static void finish(struct dial *dial, int fd)
{
	dial_cancel(dial);
	dial->callback(dial->context, fd, fd < 0 ? dial->failure.text : NULL);
}

static void record_failure(struct dial *dial, int cause)
{
	error_set(&dial->failure, "cannot connect: %s", strerror(cause));
}

static void on_connected(uv_poll_t *poll, int status, int events)
{
	struct dial *dial = poll->data;
	int fd = end_attempt(dial, CONTAINER_OF(poll, struct attempt, poll));
	int cause = 0;
	socklen_t len = sizeof(cause);

	(void)events;
	if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &cause, &len) != 0)
		cause = errno;
	if (cause == 0 && status == 0) {
		finish(dial, fd);
		return;
	}
	close(fd);
	record_failure(dial, cause != 0 ? cause : ECONNRESET);
	try_next(dial);
}

static bool start_attempt(struct dial *dial, struct attempt *attempt)
{
	int fd = socket_connect(attempt->address);
	int status = fd < 0 ? -errno : uv_poll_init(dial->timer.loop, &attempt->poll, fd);

	if (status != 0) {
		record_failure(dial, -status);
		if (fd >= 0)
			close(fd);
		return false;
	}
	attempt->fd = fd;
	attempt->poll.data = dial;
	dial->references++;
	dial->under_way++;
	uv_poll_start(&attempt->poll, UV_WRITABLE, on_connected);
	return true;
}

static void on_timer(uv_timer_t *timer)
{
	try_next(timer->data);
}

static void try_next(struct dial *dial)
{
	while (dial->started < dial->count) {
		if (start_attempt(dial, &dial->attempts[dial->started++])) {
			uv_timer_start(&dial->timer, on_timer, NET_ATTEMPT_DELAY, 0);
			return;
		}
	}
	if (dial->under_way == 0)
		finish(dial, -1);
}

/* The first address from `address` on that is of `family`, or, if not `same`, of another. */
static const struct addrinfo *seek(const struct addrinfo *address, int family, bool same)
{
	while (address != NULL && (address->ai_family == family) != same)
		address = address->ai_next;
	return address;
}

/* RFC 8305 4: the families take turns, so that a broken one costs a single delay. */
static void plan_attempts(struct dial *dial)
{
	int family = dial->addresses->ai_family;
	const struct addrinfo *next[2] = {dial->addresses, dial->addresses};

	for (size_t turn = 0; turn < 2 * NET_MAX_ADDRESSES; turn++) {
		const struct addrinfo *address = seek(next[turn % 2], family, turn % 2 == 0);

		if (address == NULL || dial->count == NET_MAX_ADDRESSES)
			continue;
		dial->attempts[dial->count++] = (struct attempt){.address = address, .fd = -1};
		next[turn % 2] = address->ai_next;
	}
}

static void record_lookup_failure(struct dial *dial, int status)
{
	error_set(&dial->failure, "cannot find the host: %s", uv_strerror(status));
}

static void on_resolved(uv_getaddrinfo_t *lookup, int status, struct addrinfo *addresses)
{
	struct dial *dial = CONTAINER_OF(lookup, struct dial, lookup);

	dial->resolving = false;
	dial->addresses = addresses;
	if (status == 0)
		plan_attempts(dial);
	else
		record_lookup_failure(dial, status);
	if (!dial->over)
		try_next(dial);
	dial_unref(dial);
}

static void resolve(struct dial *dial, const char *host, const char *service)
{
	struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
	int status;

	/* An address needs no lookup, and so no thread. */
	if (getaddrinfo(host, service, &hints, &dial->addresses) == 0) {
		plan_attempts(dial);
		return;
	}
	hints.ai_flags = 0;
	status =
		uv_getaddrinfo(dial->timer.loop, &dial->lookup, on_resolved, host, service, &hints);
	if (status != 0) {
		record_lookup_failure(dial, status);
		return;
	}
	dial->resolving = true;
	dial->references++;
}

struct dial *dial_start(uv_loop_t *loop, const char *host, uint16_t port, dial_callback *callback,
			void *context)
{
	struct dial *dial = xcalloc(1, sizeof(*dial));
	char *service = xasprintf("%u", port);

	dial->callback = callback;
	dial->context = context;
	dial->references = 1;
	uv_timer_init(loop, &dial->timer);
	dial->timer.data = dial;
	resolve(dial, host, service);
	if (!dial->resolving)
		uv_timer_start(&dial->timer, on_timer, 0, 0);
	free(service);
	return dial;
}
