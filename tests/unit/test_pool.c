/*
 * Jobs that go to a worker in groups. This program is the worker too: it replies with a job's
 * message, unless the job's arguments tell it to misbehave.
 */
#include "proxy/jobs/group.h"
#include "proxy/jobs/pool.h"
#include "tests/unit/support/bytes.h"
#include "util/file.h"

#include <unistd.h>

#define JOBS 300
#define ODD_ONE 200
/* Seconds after which a test that waits for ever is ended. */
#define PATIENCE 60
/* What a message that is no longer lent turns into. */
#define WITHDRAWN UINT32_MAX

static uint64_t nanoseconds;

/* In place of libuv's, so that the size of groups does not depend on the machine's load. */
uint64_t uv_hrtime(void)
{
	return nanoseconds;
}

/* The reply tells how the job came, and to which process. */
static bool answer(const struct group_member *job, bool in_group, struct buf *replies)
{
	static bool has_met_withdrawn;
	struct slice order = job->parts[0];
	struct buf reply = {0};

	has_met_withdrawn |=
		slice_equal(job->parts[1], slice_make(&(uint32_t){WITHDRAWN}, sizeof(uint32_t)));
	if (has_met_withdrawn)
		order = SLICE("fail");
	if (slice_is(order, "crash") || (in_group && slice_is(order, "crash in a group")))
		_exit(EXIT_FAILURE);
	while (slice_is(order, "hang") || (in_group && slice_is(order, "hang in a group")))
		pause();
	if (in_group && slice_is(order, "too large"))
		return false;
	pack_u8(&reply, in_group);
	pack_u32(&reply, (uint32_t)getpid());
	for (int i = 0; i <= (in_group && slice_is(order, "reply twice")); i++)
		group_add(replies, slice_is(order, "fail") ? FRAME_FAILED : FRAME_DONE,
			  buf_slice(&reply), job->parts[1]);
	buf_free(&reply);
	return true;
}

static void be_worker(void)
{
	struct buf frame = {0}, replies = {0}, out = {0};
	struct frame_head head;

	while (fd_read_exactly(FRAME_FD, FRAME_HEAD_SIZE, &frame) &&
	       frame_head_unpack(buf_slice(&frame), &head) &&
	       fd_read_exactly(FRAME_FD, head.sizes[0] + head.sizes[1], &frame)) {
		struct unpack in = unpack_start(buf_slice(&frame));
		struct group_member member;

		if (!group_next(&in, &member))
			break;
		if (member.type == FRAME_START) {
			group_add(&out, FRAME_READY, SLICE(""), SLICE(""));
		} else if (member.type != FRAME_GROUP) {
			answer(&member, false, &out);
		} else {
			for (in = unpack_start(member.parts[1]);
			     group_next(&in, &member) && answer(&member, true, &replies);)
				continue;
			group_add(&out, FRAME_GROUP, SLICE(""), buf_slice(&replies));
		}
		if (!fd_write_all(FRAME_FD, buf_slice(&out)))
			break;
		buf_clear(&frame);
		buf_clear(&replies);
		buf_clear(&out);
	}
	_exit(EXIT_SUCCESS);
}

struct errand {
	struct fixture *fixture;
	uint32_t number; /* its message */
	struct job *job;
	unsigned int callbacks;
	enum job_outcome outcome;
	bool was_in_group;
	uint32_t worker;
};

struct fixture {
	uv_loop_t loop;
	struct config config;
	struct config_user settings;
	struct pool_user user;
	struct pool *pool;
	struct errand errands[JOBS];
	size_t left;
};

static bool pack_no_keys(struct pool_user *user, struct buf *out, struct error *error_r)
{
	(void)user;
	(void)out;
	(void)error_r;
	return true;
}

static int set_up(void **state)
{
	struct fixture *f = xcalloc(1, sizeof(*f));

	f->config = (struct config){.workers = 1, .render_timeout = 2};
	f->settings = (struct config_user){.name = "bob", .keyring.engine = KEYRING_BUILTIN};
	f->user = (struct pool_user){&f->settings, pack_no_keys};
	uv_loop_init(&f->loop);
	f->pool = pool_new(&f->loop, &f->config);
	alarm(PATIENCE);
	*state = f;
	return 0;
}

static int tear_down(void **state)
{
	struct fixture *f = *state;

	pool_free(f->pool);
	uv_run(&f->loop, UV_RUN_DEFAULT);
	assert_int_equal(uv_loop_close(&f->loop), 0);
	free(f);
	return 0;
}

static struct slice message_of(const struct errand *errand)
{
	return slice_make(&errand->number, sizeof(errand->number));
}

static void on_done(void *context, struct job_result *result)
{
	struct errand *errand = context;
	struct unpack reply = unpack_start(buf_slice(&result->reply));

	errand->job = NULL;
	errand->callbacks++;
	errand->outcome = result->outcome;
	errand->was_in_group = unpack_u8(&reply) != 0;
	errand->worker = unpack_u32(&reply);
	errand->fixture->left--;
	if (result->outcome == JOB_DONE)
		assert_true(slice_equal(buf_slice(&result->message), message_of(errand)));
}

/* Those from ODD_ONE on have the order, as far as `odd_count` goes. */
static void submit(struct fixture *f, const char *order, uint32_t odd_count)
{
	for (uint32_t i = 0; i < JOBS; i++) {
		struct errand *errand = &f->errands[i];
		struct job_request request = {
			.repeatable = true, .done = on_done, .context = errand};

		*errand = (struct errand){.fixture = f, .number = i};
		request.lent = message_of(errand);
		if (i >= ODD_ONE && i < ODD_ONE + odd_count)
			buf_add_str(&request.args, order);
		errand->job = pool_submit(f->pool, &f->user, &request);
	}
	f->left = JOBS;
}

static void finish(struct fixture *f)
{
	while (f->left > 0)
		uv_run(&f->loop, UV_RUN_ONCE);
}

/* Each job has ended once, and only the odd one may have failed. Returns how many were in groups.
 */
static size_t check_outcomes(const struct fixture *f, enum job_outcome of_odd_one)
{
	size_t in_groups = 0;

	for (size_t i = 0; i < JOBS; i++) {
		assert_int_equal(f->errands[i].callbacks, 1);
		assert_int_equal(f->errands[i].outcome, i == ODD_ONE ? of_odd_one : JOB_DONE);
		in_groups += f->errands[i].was_in_group;
	}
	return in_groups;
}

static void a_fault_costs_only_the_job_that_has_it(void **state)
{
	static const struct {
		const char *order;
		enum job_outcome outcome;
	} faults[] = {{"fail", JOB_FAILED},
		      {"crash", JOB_CRASHED},
		      {"hang", JOB_TIMED_OUT},
		      {"too large", JOB_DONE}};
	struct fixture *f = *state;

	for (size_t i = 0; i < COUNT_OF(faults); i++) {
		submit(f, faults[i].order, 1);
		finish(f);
		assert_true(check_outcomes(f, faults[i].outcome) > 0);
		assert_false(f->errands[ODD_ONE].was_in_group);
	}
}

static void what_befalls_a_group_is_held_against_no_job(void **state)
{
	static const char *const orders[] = {"crash in a group", "hang in a group", "reply twice"};
	struct fixture *f = *state;

	for (size_t i = 0; i < COUNT_OF(orders); i++) {
		submit(f, orders[i], 3);
		finish(f);
		check_outcomes(f, JOB_DONE);
		assert_int_not_equal(f->errands[0].worker, f->errands[JOBS - 1].worker);
	}
}

/* What they have lent is gone, so they must not be given out again. */
static void jobs_that_are_cancelled_in_a_group_end_with_it(void **state)
{
	struct fixture *f = *state;
	size_t cancelled = 0;

	submit(f, "crash in a group", 3);
	while (!job_has_started(f->errands[ODD_ONE + 1].job))
		uv_run(&f->loop, UV_RUN_ONCE);
	for (size_t i = 0; i < JOBS; i++) {
		if (f->errands[i].job != NULL && job_has_started(f->errands[i].job)) {
			job_cancel(f->errands[i].job);
			f->errands[i].number = WITHDRAWN;
			f->left--;
			cancelled++;
		}
	}
	finish(f);
	assert_true(cancelled > 1);
	for (size_t i = 0; i < JOBS; i++) {
		assert_int_equal(f->errands[i].callbacks, f->errands[i].job == NULL);
		assert_int_equal(f->errands[i].outcome, JOB_DONE);
	}
}

static void gpg_gets_one_job_at_a_time(void **state)
{
	struct fixture *f = *state;

	f->settings.keyring.engine = KEYRING_GNUPG;
	submit(f, "", 0);
	finish(f);
	assert_int_equal(check_outcomes(f, JOB_DONE), 0);
	assert_int_equal(pool_appetite(f->pool, &f->user), 2);
}

static void a_slow_job_lowers_the_appetite_even_if_no_group_takes_it(void **state)
{
	struct fixture *f = *state;
	struct job_request request = {
		.repeatable = true, .urgent = true, .done = on_done, .context = f->errands};

	submit(f, "", 0);
	finish(f);
	assert_int_equal(pool_appetite(f->pool, &f->user), 64);
	request.lent = message_of(f->errands);
	pool_submit(f->pool, &f->user, &request);
	f->left = 1;
	nanoseconds += 1000 * 1000 * 1000;
	finish(f);
	assert_int_equal(pool_appetite(f->pool, &f->user), 2);
}

#define POOL_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		POOL_TEST(a_fault_costs_only_the_job_that_has_it),
		POOL_TEST(what_befalls_a_group_is_held_against_no_job),
		POOL_TEST(jobs_that_are_cancelled_in_a_group_end_with_it),
		POOL_TEST(gpg_gets_one_job_at_a_time),
		POOL_TEST(a_slow_job_lowers_the_appetite_even_if_no_group_takes_it),
	};

	if (argc == 2 && strcmp(argv[1], "worker") == 0)
		be_worker();
	return argc == 1 ? cmocka_run_group_tests(tests, NULL, NULL) : EXIT_FAILURE;
}
