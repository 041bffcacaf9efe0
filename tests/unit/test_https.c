/* An HTTPS request beside the loop. Its server is a socket on loopback that never answers. */
#include "tests/unit/support/bytes.h"

#include "proxy/net/https.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

/* A loop that is held up fails the test by SIGALRM. */
#define PATIENCE 20

struct fixture {
	uv_loop_t loop;
	uv_timer_t look;
	int server;
	char *url;
	char folder[32];
	char *pipe;
	struct https *https;
	bool was_loading;
	unsigned int results;
};

static int set_up(void **state)
{
	struct fixture *f = *state = xcalloc(1, sizeof(*f));
	struct sockaddr_in address = {AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
	socklen_t size = sizeof(address);

	alarm(PATIENCE);
	setenv("no_proxy", "*", 1);
	f->server = socket(AF_INET, SOCK_STREAM, 0);
	assert_int_equal(bind(f->server, (struct sockaddr *)&address, size), 0);
	assert_int_equal(listen(f->server, 1), 0);
	assert_int_equal(getsockname(f->server, (struct sockaddr *)&address, &size), 0);
	f->url = xasprintf("https://127.0.0.1:%u/", ntohs(address.sin_port));
	memcpy(f->folder, "/tmp/paperknife-XXXXXX", sizeof("/tmp/paperknife-XXXXXX"));
	assert_non_null(mkdtemp(f->folder));
	f->pipe = xasprintf("%s/authorities", f->folder);
	assert_int_equal(mkfifo(f->pipe, 0600), 0);
	uv_loop_init(&f->loop);
	uv_timer_init(&f->loop, &f->look);
	f->look.data = f;
	return 0;
}

static int tear_down(void **state)
{
	struct fixture *f = *state;

	uv_close((uv_handle_t *)&f->look, NULL);
	uv_run(&f->loop, UV_RUN_DEFAULT);
	assert_int_equal(uv_loop_close(&f->loop), 0);
	close(f->server);
	unlink(f->pipe);
	rmdir(f->folder);
	free(f->pipe);
	free(f->url);
	free(f);
	return 0;
}

static void on_result(void *context, struct https_result *result)
{
	struct fixture *f = context;

	assert_int_equal(result->outcome, HTTPS_FAILED);
	f->results++;
}

static void start(struct fixture *f, const char *ca_file)
{
	const struct https_request request = {f->url, ca_file, 10 * PATIENCE, 1};

	f->https = https_get(&f->loop, &request, on_result, f);
}

static bool was_called(const struct fixture *f)
{
	return poll(&(struct pollfd){.fd = f->server, .events = POLLIN}, 1, 0) == 1;
}

/* A pipe can be opened in this way only while someone is waiting to read it. */
static void look_for_reader(uv_timer_t *timer)
{
	struct fixture *f = timer->data;
	int pipe = open(f->pipe, O_WRONLY | O_NONBLOCK);

	if (pipe < 0)
		return;
	f->was_loading = true;
	https_cancel(f->https);
	close(pipe);
	uv_timer_stop(timer);
}

static void the_loop_runs_while_the_authorities_are_loaded(void **state)
{
	struct fixture *f = *state;

	start(f, f->pipe);
	uv_timer_start(&f->look, look_for_reader, 1, 1);
	uv_run(&f->loop, UV_RUN_DEFAULT);
	assert_true(f->was_loading);
	assert_int_equal(f->results, 0);
}

static void look_for_caller(uv_timer_t *timer)
{
	struct fixture *f = timer->data;

	if (!was_called(f))
		return;
	https_cancel(f->https);
	uv_timer_stop(timer);
}

static void cancelling_does_not_wait_for_the_server(void **state)
{
	struct fixture *f = *state;

	start(f, NULL);
	uv_timer_start(&f->look, look_for_caller, 1, 1);
	uv_run(&f->loop, UV_RUN_DEFAULT);
	assert_int_equal(f->results, 0);
}

static void what_is_cancelled_at_once_is_never_sent(void **state)
{
	struct fixture *f = *state;

	start(f, NULL);
	https_cancel(f->https);
	uv_run(&f->loop, UV_RUN_DEFAULT);
	assert_false(was_called(f));
	assert_int_equal(f->results, 0);
}

static void a_failure_is_reported_once_and_later(void **state)
{
	struct fixture *f = *state;

	unlink(f->pipe);
	start(f, f->pipe);
	assert_int_equal(f->results, 0);
	uv_run(&f->loop, UV_RUN_DEFAULT);
	assert_int_equal(f->results, 1);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(cancelling_does_not_wait_for_the_server),
		TEST(what_is_cancelled_at_once_is_never_sent),
		TEST(a_failure_is_reported_once_and_later),
		TEST(the_loop_runs_while_the_authorities_are_loaded),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
