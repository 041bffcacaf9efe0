/* cmocka, and assertions on slices and buffers. */
#ifndef TESTS_UNIT_SUPPORT_BYTES_H
#define TESTS_UNIT_SUPPORT_BYTES_H

#include "util/alloc.h"
#include "util/buf.h"

#include <setjmp.h>

#include <cmocka.h>

static inline void check_slice(struct slice actual, struct slice expected, const char *file,
			       int line)
{
	if (!slice_equal(actual, expected)) {
		print_error("got      \"%.*s\"\nexpected \"%.*s\"\n", SLICE_ARG(actual),
			    SLICE_ARG(expected));
		_fail(file, line);
	}
}

#define assert_slice(actual, text) check_slice(actual, slice_of(text), __FILE__, __LINE__)
#define assert_slices_equal(actual, expected) check_slice(actual, expected, __FILE__, __LINE__)
/* Also frees the buffer, which leaves it ready for the next case. */
#define assert_built(buf, text) (assert_slice(buf_slice(buf), text), buf_free(buf))

static inline void add_repeated(struct buf *out, const char *text, size_t count)
{
	while (count-- > 0)
		buf_add_str(out, text);
}

#endif
