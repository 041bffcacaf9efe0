/* Memory that is there or ends the process. */
#include "util/alloc.h"

#include "util/log.h"

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static void (*failure_handler)(size_t wanted);

void alloc_on_failure(void (*handler)(size_t wanted))
{
	failure_handler = handler;
}

void alloc_fail(size_t wanted)
{
	if (failure_handler != NULL)
		failure_handler(wanted);
	log_fatal("out of memory");
}

static void *checked(void *memory, size_t count, size_t size)
{
	if (memory == NULL)
		alloc_fail(size > 0 && count > SIZE_MAX / size ? SIZE_MAX : count * size);
	return memory;
}

void *xmalloc(size_t size)
{
	return checked(malloc(MAX_OF(size, 1)), 1, size);
}

void *xcalloc(size_t count, size_t size)
{
	return checked(calloc(MAX_OF(count, 1), MAX_OF(size, 1)), count, size);
}

void *xreallocarray(void *memory, size_t count, size_t size)
{
	return checked(reallocarray(memory, MAX_OF(count, 1), MAX_OF(size, 1)), count, size);
}

char *xstrdup(const char *text)
{
	return checked(strdup(text), 1, strlen(text));
}

char *xasprintf(const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	if (vasprintf(&text, format, args) < 0)
		text = NULL;
	va_end(args);
	return checked(text, 0, 0);
}

void wipe(void *memory, size_t size)
{
	if (size > 0)
		explicit_bzero(memory, size);
}

void secret_free(char *text)
{
	if (text != NULL)
		wipe(text, strlen(text));
	free(text);
}

void *array_grow(void *items, size_t count, size_t *capacity, size_t item_size)
{
	if (count == *capacity) {
		*capacity = count < 8 ? 8 : count + count / 2;
		items = xreallocarray(items, *capacity, item_size);
	}
	memset((char *)items + count * item_size, 0, item_size);
	return items;
}
