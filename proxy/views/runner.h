/*
 * A thread that does one piece of work at a time for the loop. Unlike those of libuv's pool it is
 * always the same, so it stays on its core, where its data are.
 */
#ifndef PROXY_VIEWS_RUNNER_H
#define PROXY_VIEWS_RUNNER_H

#include <uv.h>

struct runner;

/* `work` is called in the thread, and then `ended` in the loop. */
struct runner *runner_new(uv_loop_t *loop, void (*work)(void *context),
			  void (*ended)(void *context), void *context);
/* Has the work done once. It keeps the loop running until `ended`, which must come before the next.
 */
void runner_start(struct runner *runner);
/* No work may be under way. The memory goes as the loop runs out. */
void runner_free(struct runner *runner);

#endif
