/* The thread starts with the first piece of work, and sleeps between them. */
#include "proxy/views/runner.h"

#include "util/alloc.h"
#include "util/log.h"

#include <stdbool.h>

struct runner {
	void (*work)(void *context); /* NULL tells the thread to end */
	void (*ended)(void *context);
	void *context;
	bool has_thread;
	uv_thread_t thread;
	uv_sem_t started;
	uv_sem_t finished; /* uv_async_send() does not promise that the loop sees the thread's
			      writes */
	uv_async_t news;
};

static void require(int status)
{
	if (status != 0)
		log_fatal("cannot start a thread: %s", uv_strerror(status));
}

static void run(void *context)
{
	struct runner *runner = context;

	for (uv_sem_wait(&runner->started); runner->work != NULL; uv_sem_wait(&runner->started)) {
		runner->work(runner->context);
		uv_sem_post(&runner->finished);
		uv_async_send(&runner->news);
	}
}

static void on_news(uv_async_t *news)
{
	struct runner *runner = CONTAINER_OF(news, struct runner, news);

	if (uv_sem_trywait(&runner->finished) != 0)
		return;
	uv_unref((uv_handle_t *)news);
	runner->ended(runner->context);
}

struct runner *runner_new(uv_loop_t *loop, void (*work)(void *context),
			  void (*ended)(void *context), void *context)
{
	struct runner *runner = xcalloc(1, sizeof(*runner));

	runner->work = work;
	runner->ended = ended;
	runner->context = context;
	require(uv_sem_init(&runner->started, 0));
	require(uv_sem_init(&runner->finished, 0));
	require(uv_async_init(loop, &runner->news, on_news));
	uv_unref((uv_handle_t *)&runner->news);
	return runner;
}

void runner_start(struct runner *runner)
{
	if (!runner->has_thread)
		require(uv_thread_create(&runner->thread, run, runner));
	runner->has_thread = true;
	uv_ref((uv_handle_t *)&runner->news);
	uv_sem_post(&runner->started);
}

static void on_closed(uv_handle_t *handle)
{
	free(CONTAINER_OF((uv_async_t *)handle, struct runner, news));
}

void runner_free(struct runner *runner)
{
	runner->work = NULL;
	uv_sem_post(&runner->started);
	if (runner->has_thread)
		uv_thread_join(&runner->thread);
	uv_sem_destroy(&runner->started);
	uv_sem_destroy(&runner->finished);
	uv_close((uv_handle_t *)&runner->news, on_closed);
}
