/* The growable string. Capacity always exceeds length, which leaves room for a final NUL. */
#include "util/buf.h"

#include "util/alloc.h"
#include "util/log.h"

#include <stdio.h>

/*
 * malloc maps blocks this large singly. realloc then moves their pages and leaves no copy, and free
 * gives them to the kernel, which clears them before anyone sees them again.
 */
#define REMAP_FROM (32 * MIB)

void buf_grow(struct buf *buf, size_t extra)
{
	size_t capacity;
	char *data;

	if (extra > SIZE_MAX / 4 - buf->len)
		log_fatal("out of memory");
	capacity = MAX_OF(buf->len + extra + 1, MAX_OF(buf->capacity * 2, 64));
	if (buf->capacity >= REMAP_FROM) {
		data = xreallocarray(buf->data, capacity, 1);
	} else {
		data = xmalloc(capacity);
		if (buf->len > 0)
			memcpy(data, buf->data, buf->len);
		wipe(buf->data, buf->touched);
		free(buf->data);
		buf->touched = buf->len;
	}
	buf->data = data;
	buf->capacity = capacity;
}

void buf_add_u64(struct buf *buf, uint64_t value)
{
	char digits[20];
	size_t start = sizeof(digits);

	do {
		digits[--start] = (char)('0' + value % 10);
		value /= 10;
	} while (value > 0);
	buf_add(buf, slice_make(digits + start, sizeof(digits) - start));
}

void buf_add_hex(struct buf *buf, struct slice bytes)
{
	static const char digits[] = "0123456789ABCDEF";

	for (size_t i = 0; i < bytes.len; i++) {
		buf_add_char(buf, digits[(unsigned char)bytes.data[i] >> 4]);
		buf_add_char(buf, digits[bytes.data[i] & 0xf]);
	}
}

void buf_add_lower(struct buf *buf, struct slice s)
{
	for (size_t i = 0; i < s.len; i++)
		buf_add_char(buf, ascii_lower(s.data[i]));
}

void buf_add_printable(struct buf *buf, struct slice s)
{
	for (size_t i = 0; i < s.len; i++) {
		unsigned char c = (unsigned char)s.data[i];

		buf_add_char(buf, (char)(c < ' ' || c == 0x7f ? '?' : c));
	}
}

void buf_vprintf(struct buf *buf, const char *format, va_list args)
{
	size_t room = 128;
	va_list again;
	int len;

	va_copy(again, args);
	len = vsnprintf(buf_reserve(buf, room), room, format, args);
	if (len >= 0 && (size_t)len >= room) {
		room = (size_t)len + 1;
		len = vsnprintf(buf_reserve(buf, room), room, format, again);
	}
	va_end(again);
	if (len < 0)
		log_fatal("cannot format \"%s\"", format);
	buf_commit(buf, (size_t)len);
}

void buf_printf(struct buf *buf, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	buf_vprintf(buf, format, args);
	va_end(args);
}

void buf_set(struct buf *buf, struct slice s)
{
	buf_clear(buf);
	buf_add(buf, s);
}

void buf_splice(struct buf *buf, size_t offset, size_t len, struct slice s)
{
	size_t tail = buf->len - offset - len;

	buf_reserve(buf, s.len > len ? s.len - len : 0);
	memmove(buf->data + offset + s.len, buf->data + offset + len, tail);
	if (s.len > 0)
		memcpy(buf->data + offset, s.data, s.len);
	buf->len = offset + s.len + tail;
}

void buf_consume(struct buf *buf, size_t len)
{
	if (len >= buf->len)
		buf_clear(buf);
	else if (len > 0)
		buf_splice(buf, 0, len, SLICE(""));
}

const char *buf_cstr(struct buf *buf)
{
	*buf_reserve(buf, 0) = '\0';
	return buf->data;
}

struct buf buf_take(struct buf *buf)
{
	struct buf taken = *buf;

	*buf = (struct buf){0};
	return taken;
}

void buf_free(struct buf *buf)
{
	if (buf->capacity < REMAP_FROM)
		wipe(buf->data, buf->touched);
	free(buf->data);
	*buf = (struct buf){0};
}
