/* The files of the state folder. */
#include "store/internal.h"

#include "util/log.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

void store_files_adopt(const char *directory, const char *path)
{
	struct stat folder;

	if (geteuid() == 0 && stat(directory, &folder) == 0 && folder.st_uid != 0 &&
	    lchown(path, folder.st_uid, folder.st_gid) != 0)
		log_warning("cannot give %s to the owner of its folder: %s", path, strerror(errno));
}

bool store_files_create(const char *directory, const char *path, struct error *error_r)
{
	/* Never opens a file that exists: closing it again would drop SQLite's locks on it. */
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (fd < 0 && errno == EACCES)
		return error_set(error_r,
				 "no permission to use %s; run as its owner, or set state_dir",
				 directory);
	if (fd < 0)
		return errno == EEXIST || error_set_errno(error_r, "cannot create %s", path);
	close(fd);
	store_files_adopt(directory, path);
	return true;
}

static int open_lock_file(const char *directory, struct error *error_r)
{
	char *path = xasprintf("%s/store.lock", directory);
	int fd = -1;

	if (store_files_create(directory, path, error_r)) {
		fd = open(path, O_RDWR | O_CLOEXEC);
		if (fd < 0)
			error_set_errno(error_r, "cannot open %s", path);
	}
	free(path);
	return fd;
}

int store_files_lock(const char *directory, struct error *error_r)
{
	int fd = open_lock_file(directory, error_r);

	while (fd >= 0 && flock(fd, LOCK_EX) != 0) {
		if (errno != EINTR) {
			error_set_errno(error_r, "cannot lock %s/store.lock", directory);
			close(fd);
			fd = -1;
		}
	}
	return fd;
}

/* Each is a byte of the file. Such a lock belongs to its descriptor, not to the process. */
enum store_result store_files_try_lock(const char *directory, int64_t number, int *fd_r,
				       struct error *error_r)
{
	struct flock range = {.l_type = F_WRLCK, .l_start = (off_t)number, .l_len = 1};
	bool is_taken;

	*fd_r = open_lock_file(directory, error_r);
	if (*fd_r < 0)
		return STORE_FAILED;
	if (fcntl(*fd_r, F_OFD_SETLK, &range) == 0)
		return STORE_FOUND;
	is_taken = errno == EAGAIN || errno == EACCES;
	if (!is_taken)
		error_set_errno(error_r, "cannot lock %s/store.lock", directory);
	close(*fd_r);
	*fd_r = -1;
	return is_taken ? STORE_MISSING : STORE_FAILED;
}

void store_files_discard(const struct db *db)
{
	static const char *const suffixes[] = {"", "-wal", "-shm", "-journal"};

	for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
		char *path = xasprintf("%s%s", db->path, suffixes[i]);

		unlink(path);
		free(path);
	}
}
