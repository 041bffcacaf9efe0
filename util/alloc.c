/* Memory that is there or ends the process. */
#include "util/alloc.h"

#include "util/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static void *checked(void *memory)
{
	if (memory == NULL)
		log_fatal("out of memory");
	return memory;
}

void *xmalloc(size_t size)
{
	return checked(malloc(MAX_OF(size, 1)));
}

void *xcalloc(size_t count, size_t size)
{
	return checked(calloc(MAX_OF(count, 1), MAX_OF(size, 1)));
}

void *xreallocarray(void *memory, size_t count, size_t size)
{
	return checked(reallocarray(memory, MAX_OF(count, 1), MAX_OF(size, 1)));
}

char *xstrdup(const char *text)
{
	return checked(strdup(text));
}

char *xasprintf(const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	if (vasprintf(&text, format, args) < 0)
		text = NULL;
	va_end(args);
	return checked(text);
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
