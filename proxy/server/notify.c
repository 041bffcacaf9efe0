/* One datagram to the service manager, which is not worth linking libsystemd for. */
#include "proxy/server/notify.h"

#include "util/log.h"
#include "util/slice.h"

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

void notify_ready(void)
{
	const struct slice ready = SLICE("READY=1");
	struct slice name = slice_of(getenv("NOTIFY_SOCKET"));
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int fd;

	if (name.len == 0)
		return;
	if (name.len >= sizeof(address.sun_path)) {
		log_warning("cannot tell the service manager: NOTIFY_SOCKET is too long");
		return;
	}
	memcpy(address.sun_path, name.data, name.len);
	if (address.sun_path[0] == '@')
		address.sun_path[0] = '\0';
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0 || sendto(fd, ready.data, ready.len, 0, (struct sockaddr *)&address,
			     offsetof(struct sockaddr_un, sun_path) + name.len) < 0)
		log_warning("cannot tell the service manager: %s", strerror(errno));
	if (fd >= 0)
		close(fd);
}
