/* Whole files and blocking descriptors. */
#include "util/file.h"

#include "util/alloc.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static ssize_t read_into(int fd, size_t most, struct buf *out)
{
	ssize_t got;

	do {
		got = read(fd, buf_reserve(out, most), most);
	} while (got < 0 && errno == EINTR);
	if (got > 0)
		buf_commit(out, (size_t)got);
	return got;
}

bool file_read(const char *path, size_t max_size, struct buf *out, struct error *error_r)
{
	bool is_stdin = strcmp(path, "-") == 0;
	int fd = is_stdin ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
	size_t start = out->len;
	ssize_t got;

	if (fd < 0)
		return error_set_errno(error_r, "cannot open %s", path);
	do {
		got = read_into(fd, 64 * KIB, out);
	} while (got > 0 && out->len - start <= max_size);
	if (got < 0)
		error_set_errno(error_r, "cannot read %s", path);
	else if (got > 0)
		error_set(error_r, "%s is larger than the limit of %zu bytes", path, max_size);
	if (!is_stdin)
		close(fd);
	return got == 0;
}

static bool sync_parent(const char *path)
{
	char *copy = xstrdup(path);
	int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	bool synced = fd >= 0 && fsync(fd) == 0;

	if (fd >= 0)
		close(fd);
	free(copy);
	return synced;
}

bool file_write(const char *path, struct slice content, mode_t mode, struct error *error_r)
{
	char *temporary = xasprintf("%s.XXXXXX", path);
	int fd = mkostemp(temporary, O_CLOEXEC);
	bool written = fd >= 0 && fchmod(fd, mode) == 0 && fd_write_all(fd, content) &&
		       fsync(fd) == 0 && rename(temporary, path) == 0 && sync_parent(path);

	if (!written)
		error_set_errno(error_r, "cannot write %s", path);
	if (fd >= 0) {
		close(fd);
		if (!written)
			unlink(temporary);
	}
	free(temporary);
	return written;
}

bool file_make_directory(const char *path, struct error *error_r)
{
	struct slice whole = slice_of(path);
	struct stat status;
	bool made = true;

	for (size_t end = 1; made && end <= whole.len; end++) {
		char *prefix;

		if (end < whole.len && path[end] != '/')
			continue;
		prefix = slice_dup(slice_head(whole, end));
		if (stat(prefix, &status) != 0 && mkdir(prefix, 0700) != 0 && errno != EEXIST)
			made = error_set_errno(error_r, "cannot create the directory %s", prefix);
		free(prefix);
	}
	if (made && (stat(path, &status) != 0 || !S_ISDIR(status.st_mode)))
		return error_set(error_r, "%s is not a directory", path);
	return made;
}

bool fd_write_all(int fd, struct slice bytes)
{
	while (bytes.len > 0) {
		ssize_t written = write(fd, bytes.data, bytes.len);

		if (written < 0 && errno != EINTR)
			return false;
		if (written > 0)
			bytes = slice_skip(bytes, (size_t)written);
	}
	return true;
}

bool fd_write_pieces(int fd, const struct slice *pieces, size_t count)
{
	struct iovec *vector = xcalloc(count, sizeof(*vector));
	ssize_t written;

	for (size_t i = 0; i < count; i++)
		vector[i] = (struct iovec){(void *)pieces[i].data, pieces[i].len};
	written = writev(fd, vector, (int)count);
	free(vector);
	if (written < 0 && errno != EINTR)
		return false;
	for (size_t i = 0, done = written < 0 ? 0 : (size_t)written; i < count; i++) {
		if (!fd_write_all(fd, slice_skip(pieces[i], done)))
			return false;
		done -= MIN_OF(done, pieces[i].len);
	}
	return true;
}

bool fd_read_exactly(int fd, size_t len, struct buf *out)
{
	while (len > 0) {
		ssize_t got = read_into(fd, len, out);

		if (got == 0)
			errno = 0;
		if (got <= 0)
			return false;
		len -= (size_t)got;
	}
	return true;
}
