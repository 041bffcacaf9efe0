/* Memory that is there or ends the process. Callers bound what outside data can ask for. */
#ifndef UTIL_ALLOC_H
#define UTIL_ALLOC_H

#include <stddef.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
	((type *)(void *)((char *)(pointer)-offsetof(type, member)))
#define MIN_OF(a, b) ((a) < (b) ? (a) : (b))
#define MAX_OF(a, b) ((a) > (b) ? (a) : (b))

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)

/* None of these returns NULL. Release the result with free(). */
void *xmalloc(size_t size);
void *xcalloc(size_t count, size_t size);
void *xreallocarray(void *memory, size_t count, size_t size);
char *xstrdup(const char *text);
char *xasprintf(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Ends the process for lack of memory. `wanted` is what was refused, or 0 if that is not known. */
_Noreturn void alloc_fail(size_t wanted);
/* The handler is called first, and may end the process in another way. It must not allocate. */
void alloc_on_failure(void (*handler)(size_t wanted));

/* Zeroes memory in a way that the compiler keeps. */
void wipe(void *memory, size_t size);
/* Wipes and frees a C string; NULL is allowed. */
void secret_free(char *text);

/* A growable array. All zeroes is an empty one. */
#define ARRAY(type)                                                                                \
	struct {                                                                                   \
		type *items;                                                                       \
		size_t count;                                                                      \
		size_t capacity;                                                                   \
	}

/* Appends a zeroed element and yields its address, which holds until the next push. */
#define ARRAY_PUSH(array)                                                                          \
	((array)->items = array_grow((array)->items, (array)->count, &(array)->capacity,           \
				     sizeof(*(array)->items)),                                     \
	 &(array)->items[(array)->count++])

#define ARRAY_FREE(array)                                                                          \
	(free((array)->items), (array)->items = NULL, (array)->count = (array)->capacity = 0)

/* For ARRAY_PUSH: makes room for element number `count` and zeroes it. */
void *array_grow(void *items, size_t count, size_t *capacity, size_t item_size);

#endif
