/* The log. A line is one write(), so that those of the loop and its workers do not mix. */
#include "util/log.h"

#include "util/harmless.h"

#include <stdio.h>
#include <stdlib.h>

static enum log_level threshold = LOG_LEVEL_INFO;

void log_set_level(enum log_level level)
{
	threshold = level;
}

void log_write(enum log_level level, const char *format, ...)
{
	static const char *const names[] = {"error", "warning", "info", "debug"};
	struct buf text = {0};
	struct buf line = {0};
	va_list args;

	if (level > threshold)
		return;
	va_start(args, format);
	buf_vprintf(&text, format, args);
	va_end(args);
	buf_printf(&line, "paperknife: %s: ", names[level]);
	buf_add_readable(&line, buf_slice(&text));
	buf_add_char(&line, '\n');
	(void)fwrite(line.data, 1, line.len, stderr);
	buf_free(&text);
	buf_free(&line);
}

void log_fatal(const char *format, ...)
{
	char text[256];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	(void)fprintf(stderr, "paperknife: fatal: %s\n", text);
	abort();
}
