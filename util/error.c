/* Error texts. They reach terminals and protocol replies, so they are filtered as the log is. */
#include "util/error.h"

#include "util/harmless.h"

#include <errno.h>
#include <stdio.h>

__attribute__((format(printf, 3, 0))) static void compose(struct error *error_r, const char *suffix,
							  const char *format, va_list args)
{
	struct buf raw = {0};
	struct buf line = {0};

	buf_vprintf(&raw, format, args);
	if (suffix != NULL)
		buf_printf(&raw, ": %s", suffix);
	buf_add_readable(&line, slice_head(buf_slice(&raw), sizeof(error_r->text) - 1));
	(void)snprintf(error_r->text, sizeof(error_r->text), "%s", buf_cstr(&line));
	buf_free(&raw);
	buf_free(&line);
}

bool error_set(struct error *error_r, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	compose(error_r, NULL, format, args);
	va_end(args);
	return false;
}

bool error_set_errno(struct error *error_r, const char *format, ...)
{
	const char *cause = strerror(errno);
	va_list args;

	va_start(args, format);
	compose(error_r, cause, format, args);
	va_end(args);
	return false;
}

bool error_prefix(struct error *error, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	compose(error, error->text, format, args);
	va_end(args);
	return false;
}
