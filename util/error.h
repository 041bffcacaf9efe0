/* Why something failed, in words for the user: the cause and, where there is one, the remedy. */
#ifndef UTIL_ERROR_H
#define UTIL_ERROR_H

#include <stdbool.h>

/* Needs no cleanup. The text is as buf_add_readable() leaves it, and cut short if it is long. */
struct error {
	char text[512];
};

/* Each returns false, so that a failing function can end with `return error_set(...)`. */
bool error_set(struct error *error_r, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
/* Appends ": " and what errno says. */
bool error_set_errno(struct error *error_r, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
/* Puts context and ": " before the text that is there. */
bool error_prefix(struct error *error, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

#endif
