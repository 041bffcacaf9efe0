/* A bar on a terminal, and otherwise lines in the log. */
#include "util/progress.h"

#include "util/alloc.h"
#include "util/log.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define BAR_WIDTH 20
#define BAR_INTERVAL 200
#define FIRST_LINE 5000
#define LINE_INTERVAL 30000
#define ERASE_LINE "\r\033[K"

static bool bars_allowed;

static uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (uint64_t)time.tv_sec * 1000 + (uint64_t)time.tv_nsec / 1000000;
}

void progress_allow_bars(void)
{
	bars_allowed = isatty(STDERR_FILENO);
}

void progress_begin(struct progress *progress_r, const char *unit, const char *format, ...)
{
	struct buf label = {0};
	va_list args;

	*progress_r = (struct progress){.unit = unit, .has_bar = bars_allowed, .began = now()};
	progress_r->due = progress_r->began + (bars_allowed ? 0 : FIRST_LINE);
	va_start(args, format);
	buf_vprintf(&label, format, args);
	va_end(args);
	buf_add_printable(&progress_r->label, buf_slice(&label));
	buf_free(&label);
}

static void describe_time(uint64_t seconds, struct buf *out)
{
	uint64_t minutes = (seconds + 30) / 60;

	if (seconds < 100)
		buf_printf(out, "%" PRIu64 " s", seconds);
	else if (minutes < 60)
		buf_printf(out, "%" PRIu64 " min", minutes);
	else
		buf_printf(out, "%" PRIu64 " h %" PRIu64 " min", minutes / 60, minutes % 60);
}

void progress_describe(const struct progress *progress, uint64_t milliseconds, struct buf *out)
{
	double rate = (double)progress->done * 1000 / (double)MAX_OF(milliseconds, 1);

	buf_printf(out, "%" PRIu64 " of %" PRIu64 " %s", progress->done, progress->total,
		   progress->unit);
	if (progress->done == 0)
		return;
	buf_printf(out, ", %.*f a second, ", rate < 10 ? 1 : 0, rate);
	describe_time((uint64_t)((double)(progress->total - progress->done) / rate + 0.5), out);
	buf_add_str(out, " left");
}

/* A line that wraps could not be drawn over. The cut falls between UTF-8 characters. */
static void fit_terminal(struct buf *line)
{
	struct winsize size;
	size_t len;

	if (ioctl(STDERR_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_col == 0 ||
	    line->len < size.ws_col)
		return;
	for (len = size.ws_col - 1U; len > 0 && (line->data[len] & 0xc0) == 0x80;)
		len--;
	buf_truncate(line, len);
}

/* The cursor goes back to the start of the line, so that a warning overwrites the bar. */
static void draw(struct progress *progress, uint64_t elapsed)
{
	uint64_t filled = progress->done * BAR_WIDTH / MAX_OF(progress->total, 1);
	struct buf line = {0};

	buf_add_char(&line, '[');
	for (uint64_t i = 0; i < BAR_WIDTH; i++)
		buf_add_char(&line, i < filled ? '#' : '.');
	buf_add_str(&line, "] ");
	progress_describe(progress, elapsed, &line);
	buf_printf(&line, ": %s", buf_cstr(&progress->label));
	fit_terminal(&line);
	(void)fprintf(stderr, ERASE_LINE "%s\r", buf_cstr(&line));
	buf_free(&line);
}

static void tell(struct progress *progress, uint64_t elapsed)
{
	struct buf line = {0};

	progress_describe(progress, elapsed, &line);
	log_info("%s: %s", buf_cstr(&progress->label), buf_cstr(&line));
	buf_free(&line);
}

void progress_set(struct progress *progress, uint64_t done, uint64_t total)
{
	uint64_t time = now();

	progress->done = done;
	progress->total = MAX_OF(total, done);
	if (time < progress->due)
		return;
	progress->due = time + (progress->has_bar ? BAR_INTERVAL : LINE_INTERVAL);
	progress->has_shown = true;
	if (progress->has_bar)
		draw(progress, time - progress->began);
	else
		tell(progress, time - progress->began);
}

void progress_end(struct progress *progress)
{
	struct buf time = {0};

	if (progress->has_shown && progress->has_bar) {
		(void)fputs(ERASE_LINE, stderr);
	} else if (progress->has_shown) {
		describe_time((now() - progress->began) / 1000, &time);
		log_info("%s: over after %" PRIu64 " %s in %s", buf_cstr(&progress->label),
			 progress->done, progress->unit, buf_cstr(&time));
	}
	buf_free(&time);
	buf_free(&progress->label);
	*progress = (struct progress){0};
}
