/* Whole files and blocking descriptors. Errors name the path and the cause. */
#ifndef UTIL_FILE_H
#define UTIL_FILE_H

#include "util/buf.h"
#include "util/error.h"

#include <sys/types.h>

/* Appends the file to `out`; "-" is standard input. Fails on more than `max_size` bytes. */
bool file_read(const char *path, size_t max_size, struct buf *out, struct error *error_r);

/* Replaces or creates the file atomically and durably, with exactly `mode`. */
bool file_write(const char *path, struct slice content, mode_t mode, struct error *error_r);

/* Creates the directory and its missing parents with mode 0700. */
bool file_make_directory(const char *path, struct error *error_r);

/* Writes all of `bytes`. On failure errno tells why. */
bool fd_write_all(int fd, struct slice bytes);
/* The same for a few pieces, in one call to the system if that takes them all. */
bool fd_write_pieces(int fd, const struct slice *pieces, size_t count);

/* Appends exactly `len` bytes. On failure errno tells why; it is 0 at the end of the input. */
bool fd_read_exactly(int fd, size_t len, struct buf *out);

#endif
