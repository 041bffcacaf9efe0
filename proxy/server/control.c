/* The control socket takes no requests: it sends whoever connects the status, and closes. */
#include "proxy/server/control.h"

#include "proxy/net/acceptor.h"
#include "proxy/net/conn.h"
#include "proxy/server/server.h"
#include "proxy/views/account.h"
#include "util/file.h"
#include "util/pack.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define LOCK_FILE "serve.lock"
#define SOCKET_FILE "control.sock"
#define FORMAT_VERSION 1
#define QUERY_SECONDS 5
#define MAX_STATUS_SIZE (16 * MIB)

struct control {
	struct server *server;
	char *path;
	struct acceptor *acceptor;
};

int control_lock(const char *state_dir, struct error *error_r)
{
	char *path;
	int fd;

	if (!file_make_directory(state_dir, error_r))
		return -1;
	path = xasprintf("%s/" LOCK_FILE, state_dir);
	fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	if (fd < 0) {
		error_set(error_r, "cannot open %s: %s; state_dir must be writable for this user",
			  path, strerror(errno));
	} else if (flock(fd, LOCK_EX | LOCK_NB) != 0) {
		if (errno == EWOULDBLOCK)
			error_set(error_r,
				  "another paperknife is already running on %s and has locked it; "
				  "stop that one, or give this one its own state_dir",
				  state_dir);
		else
			error_set_errno(error_r, "cannot lock %s", path);
		close(fd);
		fd = -1;
	}
	free(path);
	return fd;
}

/* Binds or connects. A socket's path is short, so a deep folder is reached by its descriptor. */
static bool reach(int fd, const char *state_dir, bool binding)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	const size_t room = sizeof(address.sun_path);
	int folder = -1;
	int result;
	int cause;

	if ((size_t)snprintf(address.sun_path, room, "%s/" SOCKET_FILE, state_dir) >= room) {
		folder = open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
		if (folder < 0)
			return false;
		snprintf(address.sun_path, room, "/proc/self/fd/%d/" SOCKET_FILE, folder);
	}
	if (binding)
		result = bind(fd, (struct sockaddr *)&address, sizeof(address));
	else
		result = connect(fd, (struct sockaddr *)&address, sizeof(address));
	cause = errno;
	if (folder >= 0)
		close(folder);
	errno = cause;
	return result == 0;
}

static void pack_status(struct server *server, struct buf *out)
{
	pack_u8(out, FORMAT_VERSION);
	pack_u32(out, (uint32_t)getpid());
	pack_u64(out, server->started);
	pack_u32(out, (uint32_t)server->gate.client_count);
	LIST_EACH (link, &server->accounts.all) {
		const struct account *account = CONTAINER_OF(link, struct account, link);

		if (account->retired)
			continue;
		pack_bytes(out, slice_of(account->user->name));
		pack_u32(out, account->sessions[CONFIG_IMAP]);
		pack_u32(out, account->sessions[CONFIG_SMTP]);
		pack_u64(out, account->sync_total);
		pack_u64(out, account->sync_done);
	}
}

static bool unpack_status(struct slice packed, struct control_status *status)
{
	struct unpack in = unpack_start(packed);

	if (unpack_u8(&in) != FORMAT_VERSION)
		return false;
	status->running = true;
	status->pid = unpack_u32(&in);
	status->started = unpack_u64(&in);
	status->connections = unpack_u32(&in);
	while (unpack_more(&in)) {
		struct control_user *user = ARRAY_PUSH(&status->users);

		user->name = slice_dup(unpack_bytes(&in));
		user->imap_sessions = unpack_u32(&in);
		user->smtp_sessions = unpack_u32(&in);
		user->sync_total = unpack_u64(&in);
		user->sync_done = unpack_u64(&in);
	}
	return unpack_done(&in);
}

static void on_connection(void *context, int fd, const struct sockaddr *peer)
{
	struct control *control = context;
	struct conn *conn = conn_adopt(control->server->gate.loop, fd);
	struct buf status = {0};

	(void)peer;
	pack_status(control->server, &status);
	pack_bytes(conn_output(conn), buf_slice(&status));
	conn_close(conn);
	buf_free(&status);
}

struct control *control_open(struct server *server, struct error *error_r)
{
	struct control *control = xcalloc(1, sizeof(*control));
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	control->server = server;
	control->path = xasprintf("%s/" SOCKET_FILE, server->gate.config->state_dir);
	/* We hold the lock, so a socket that is there was left by a crash. */
	if (fd >= 0 && (unlink(control->path) == 0 || errno == ENOENT) &&
	    reach(fd, server->gate.config->state_dir, true) && chmod(control->path, 0600) == 0 &&
	    listen(fd, SOMAXCONN) == 0) {
		control->acceptor =
			acceptor_start(server->gate.loop, fd, on_connection, control, error_r);
	} else {
		error_set_errno(error_r, "cannot create %s", control->path);
		if (fd >= 0)
			close(fd);
	}
	if (control->acceptor != NULL)
		return control;
	control_close(control);
	return NULL;
}

void control_close(struct control *control)
{
	if (control == NULL)
		return;
	acceptor_close(control->acceptor);
	unlink(control->path);
	free(control->path);
	free(control);
}

static bool read_status(int fd, struct control_status *status, struct error *error_r)
{
	struct buf packed = {0};
	bool read = fd_read_exactly(fd, sizeof(uint32_t), &packed);

	if (read) {
		struct unpack header = unpack_start(buf_slice(&packed));
		size_t len = unpack_u32(&header);

		buf_clear(&packed);
		read = fd_read_exactly(fd, MIN_OF(len, MAX_STATUS_SIZE), &packed);
	}
	if (!read)
		error_set(error_r, "the running server does not answer; see its log");
	else if (!unpack_status(buf_slice(&packed), status))
		read = error_set(error_r, "the running server is of another release; restart it");
	buf_free(&packed);
	return read;
}

bool control_query(const char *state_dir, struct control_status *status_r, struct error *error_r)
{
	const struct timeval patience = {.tv_sec = QUERY_SECONDS};
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	bool known;

	*status_r = (struct control_status){0};
	if (fd < 0)
		return error_set_errno(error_r, "cannot create a socket");
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	if (reach(fd, state_dir, false))
		known = read_status(fd, status_r, error_r);
	else
		known = errno == ENOENT || errno == ECONNREFUSED ||
			error_set_errno(error_r, "cannot reach %s/" SOCKET_FILE, state_dir);
	close(fd);
	return known;
}

void control_status_free(struct control_status *status)
{
	for (size_t i = 0; i < status->users.count; i++)
		free(status->users.items[i].name);
	ARRAY_FREE(&status->users);
}
