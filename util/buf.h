/* A growable, binary-safe string. Any of them may hold cleartext, so all are wiped when freed. */
#ifndef UTIL_BUF_H
#define UTIL_BUF_H

#include "util/slice.h"

#include <stdarg.h>

/* All zeroes is an empty buffer. Growing moves `data`, so never append a buffer to itself. */
struct buf {
	char *data;
	size_t len;
	size_t capacity;
	size_t touched; /* how far it may ever have been written, hence how far to wipe */
};

static inline struct slice buf_slice(const struct buf *buf)
{
	return (struct slice){buf->data, buf->len};
}

/* For buf_reserve(): the part that has to allocate. */
void buf_grow(struct buf *buf, size_t extra);

/* Makes room for `extra` more bytes and returns where they go. Follow with buf_commit(). */
static inline char *buf_reserve(struct buf *buf, size_t extra)
{
	if (extra >= buf->capacity - buf->len)
		buf_grow(buf, extra);
	if (buf->len + extra > buf->touched)
		buf->touched = buf->len + extra;
	return buf->data + buf->len;
}

/* Counts `len` of the reserved bytes as written. */
static inline void buf_commit(struct buf *buf, size_t len)
{
	buf->len += len;
}

static inline void buf_add(struct buf *buf, struct slice s)
{
	if (s.len > 0) {
		memcpy(buf_reserve(buf, s.len), s.data, s.len);
		buf->len += s.len;
	}
}

static inline void buf_add_str(struct buf *buf, const char *text)
{
	buf_add(buf, slice_of(text));
}

static inline void buf_add_char(struct buf *buf, char c)
{
	*buf_reserve(buf, 1) = c;
	buf->len++;
}

/* Shortens to `len` bytes, if it is longer; the memory is kept. */
static inline void buf_truncate(struct buf *buf, size_t len)
{
	if (len < buf->len)
		buf->len = len;
}

static inline void buf_clear(struct buf *buf)
{
	buf->len = 0;
}

/* Appends a number in decimal. */
void buf_add_u64(struct buf *buf, uint64_t value);
/* Appends the bytes as upper-case hexadecimal. */
void buf_add_hex(struct buf *buf, struct slice bytes);
/* Appends with ASCII letters in lower case. */
void buf_add_lower(struct buf *buf, struct slice s);
/* Appends with each control character replaced by '?', so that it stays on its line. */
void buf_add_printable(struct buf *buf, struct slice s);
void buf_printf(struct buf *buf, const char *format, ...) __attribute__((format(printf, 2, 3)));
void buf_vprintf(struct buf *buf, const char *format, va_list args)
	__attribute__((format(printf, 2, 0)));

/* Replaces the content. */
void buf_set(struct buf *buf, struct slice s);
/* Replaces the `len` bytes at `offset`, which must lie inside, with `s`. */
void buf_splice(struct buf *buf, size_t offset, size_t len, struct slice s);
/* Removes up to `len` bytes from the front. */
void buf_consume(struct buf *buf, size_t len);

/* The content as a C string, valid until the next change. Never NULL. */
const char *buf_cstr(struct buf *buf);
/* Hands the memory to the returned buffer and leaves `buf` empty. */
struct buf buf_take(struct buf *buf);
/* Wipes and frees the memory, leaving an empty buffer. */
void buf_free(struct buf *buf);

#endif
