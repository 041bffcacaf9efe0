/* Telling how far a long piece of work has come: done, rate and time left. */
#ifndef UTIL_PROGRESS_H
#define UTIL_PROGRESS_H

#include "util/buf.h"

/* All zeroes is work that has not begun. Times are in milliseconds. */
struct progress {
	struct buf label;
	const char *unit;
	bool has_bar;
	bool has_shown;
	uint64_t done;
	uint64_t total;
	uint64_t began;
	uint64_t due;
};

/* Lets work that begins from now on draw a bar, if standard error is a terminal. */
void progress_allow_bars(void);

/* Without a bar, it logs a line after 5 seconds and then each 30. `unit` is a plural, and is kept.
 */
void progress_begin(struct progress *progress_r, const char *unit, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
/* Cheap enough for each item. */
void progress_set(struct progress *progress, uint64_t done, uint64_t total);
/* Erases the bar, or closes what it has logged. Harmless if the work has not begun. */
void progress_end(struct progress *progress);

static inline bool progress_has_begun(const struct progress *progress)
{
	return progress->unit != NULL;
}

/* Appends "25 of 100 messages, 5 a second, 15 s left" for work that has taken so long. */
void progress_describe(const struct progress *progress, uint64_t milliseconds, struct buf *out);

#endif
