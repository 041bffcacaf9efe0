/*
 * One worker as the pool sees it: its start, the jobs that it is given, its replies and its end.
 *
 * To wake a process costs a fifth as much as to render a small message, so quick jobs go in groups.
 * Nothing is held against a job for what befalls its group: each is then run again by itself.
 */
#include "proxy/jobs/group.h"
#include "proxy/jobs/keys_format.h"
#include "proxy/jobs/pool_private.h"

/* Seconds for which a worker with no job keeps a user's keys, and then may take to exit. */
#define IDLE_LIFETIME 120
#define EXIT_TIMEOUT 10
/* A group is made to take about so many nanoseconds, and is given up after so many seconds. */
#define GROUP_NS (UINT64_C(10) * 1000 * 1000)
#define GROUP_TIMEOUT 1
#define GROUP_MAX_JOBS 32

/* gpg is left to finish, so that its keyring gets all of a change or none. */
void worker_abandon(struct worker *worker, const struct job_request *request)
{
	worker->unwanted = request->apart && !worker->runs_gpg;
	if (worker->unwanted)
		process_kill(worker->process);
	else if (request->unbounded)
		process_set_alarm(worker->process, worker->pool->job_timeout);
}

void worker_leave(struct worker *worker)
{
	worker->state = WORKER_LEAVING;
	process_dismiss(worker->process);
	process_set_alarm(worker->process, EXIT_TIMEOUT);
}

static void set_idle(struct worker *worker)
{
	worker->state = WORKER_IDLE;
	worker->lane->busy--;
	worker->pool->busy--;
}

/* Takes the job from a worker that has just one. */
static struct job *release_job(struct worker *worker)
{
	struct job *job = worker->job;

	job->result.sent = process_take_back(worker->process);
	job->worker = NULL;
	worker->job = NULL;
	worker->lane->busy_apart -= job->request.apart;
	worker->pool->busy_apart -= job->request.apart;
	/* Also if it is one that no group takes, since pool_appetite() counts those too. */
	if (job->request.repeatable && uv_hrtime() - worker->given_at > GROUP_NS)
		worker->lane->group_size = 1;
	set_idle(worker);
	return job;
}

static bool has_group(const struct worker *worker)
{
	return !list_is_empty(&worker->group);
}

static void disband_group(struct worker *worker)
{
	LIST_EACH (link, &worker->group)
		CONTAINER_OF(link, struct job, link)->request.repeatable = false;
	lane_put_back(worker->lane, &worker->group);
	worker->lane->group_size = 1;
}

static struct slice message_of(const struct job_request *request)
{
	return request->lent.len > 0 ? request->lent : buf_slice(&request->message);
}

/* gpg may be asking for a passphrase, and so is not given up after a second. */
static bool suits_group(const struct worker *worker, const struct job_request *request)
{
	return request->repeatable && !request->urgent && !worker->runs_gpg &&
	       request->args.len + message_of(request).len <= GROUP_MAX_BYTES / 2;
}

static void learn_pace(struct worker *worker, size_t jobs_done)
{
	struct lane *lane = worker->lane;
	uint64_t fitting = (uint64_t)jobs_done * GROUP_NS / (uv_hrtime() - worker->given_at + 1);

	lane->group_size = MAX_OF(MIN_OF(fitting, MIN_OF(2 * lane->group_size, GROUP_MAX_JOBS)), 1);
}

static void answer(struct worker *worker, struct slice question)
{
	const struct job_request *request = &worker->job->request;
	struct buf parts[FRAME_PARTS] = {0};

	if (request->done != NULL)
		request->asked(request->context, question, &parts[0]);
	process_send(worker->process, FRAME_ANSWER, &parts[0], &parts[1]);
}

/* Takes the parts of a FRAME_DONE. */
static void set_result(struct job_result *result, uint8_t type, struct buf parts[FRAME_PARTS])
{
	if (type == FRAME_DONE) {
		result->outcome = JOB_DONE;
		result->reply = buf_take(&parts[0]);
		result->message = buf_take(&parts[1]);
	} else {
		result->outcome = JOB_FAILED;
		error_set(&result->error, "%.*s", SLICE_ARG(buf_slice(&parts[0])));
	}
}

/* It comes before any callback, so that the worker does not wait for those. */
static void go_on(struct worker *worker)
{
	if (worker->retired || !worker->ready)
		worker_leave(worker);
	else
		process_set_alarm(worker->process, IDLE_LIFETIME);
	pool_dispatch(worker->pool);
}

static void take_reply(struct worker *worker, uint8_t type, struct buf parts[FRAME_PARTS])
{
	struct job *job = release_job(worker);

	set_result(&job->result, type, parts);
	if (worker->is_timed)
		learn_pace(worker, 1);
	go_on(worker);
	job_complete(job);
}

static bool is_reply(uint8_t type)
{
	return type == FRAME_DONE || type == FRAME_FAILED;
}

/* Whether they are replies to the first so many jobs of the worker's group. */
static bool fit_group(const struct worker *worker, struct slice replies)
{
	struct unpack in = unpack_start(replies);
	struct group_member member;

	LIST_EACH (link, &worker->group) {
		if (group_next(&in, &member) && !is_reply(member.type))
			return false;
	}
	return unpack_done(&in);
}

static void take_group_replies(struct worker *worker, struct slice replies)
{
	struct group_member member;
	struct list answered;
	size_t count = 0;

	list_init(&answered);
	for (struct unpack in = unpack_start(replies); group_next(&in, &member); count++) {
		struct job *job = CONTAINER_OF(worker->group.next, struct job, link);
		struct buf parts[FRAME_PARTS] = {0};

		group_member_copy(&member, parts);
		set_result(&job->result, member.type, parts);
		for (size_t i = 0; i < FRAME_PARTS; i++)
			buf_free(&parts[i]);
		list_remove(&job->link);
		list_append(&answered, &job->link);
	}
	/* It has stopped at a reply that is too large for a group. */
	if (has_group(worker))
		CONTAINER_OF(worker->group.next, struct job, link)->request.repeatable = false;
	lane_put_back(worker->lane, &worker->group);
	set_idle(worker);
	learn_pace(worker, count);
	go_on(worker);
	LIST_EACH (link, &answered)
		job_complete(CONTAINER_OF(link, struct job, link));
}

static void on_frame(void *context, uint8_t type, struct buf parts[FRAME_PARTS])
{
	struct worker *worker = context;

	if (type == FRAME_READY && !worker->ready) {
		worker->ready = true;
	} else if (type == FRAME_ASKING && worker->job != NULL &&
		   worker->job->request.asked != NULL) {
		answer(worker, buf_slice(&parts[0]));
	} else if (is_reply(type) && worker->job != NULL) {
		take_reply(worker, type, parts);
	} else if (type == FRAME_GROUP && has_group(worker) &&
		   fit_group(worker, buf_slice(&parts[1]))) {
		take_group_replies(worker, buf_slice(&parts[1]));
	} else {
		worker->retired = true;
		process_kill(worker->process);
	}
}

static void on_alarm(void *context)
{
	struct worker *worker = context;

	if (worker->state == WORKER_IDLE) {
		worker_leave(worker);
	} else {
		worker->late = true;
		process_kill(worker->process);
	}
}

static void explain_death(const struct worker *worker, const char *how, bool starved,
			  struct job_result *result)
{
	if (worker->late) {
		result->outcome = JOB_TIMED_OUT;
		error_set(&result->error, "a worker took longer than render_timeout");
	} else if (starved) {
		result->outcome = JOB_FAILED;
		error_set(&result->error, "the system has too little memory for a worker");
	} else {
		result->outcome = JOB_CRASHED;
		error_set(&result->error, "a worker died (%s)", how);
	}
	if (!worker->ready)
		result->outcome = JOB_FAILED;
	if (worker->pool->loop != NULL && !worker->unwanted)
		log_warning("user %s: %s", worker->lane->user_name, result->error.text);
}

static void on_exited(void *context, const char *how, bool starved)
{
	struct worker *worker = context;
	struct pool *pool = worker->pool;
	struct job *job = worker->job != NULL ? release_job(worker) : NULL;

	if (job != NULL)
		explain_death(worker, how, starved, &job->result);
	if (has_group(worker)) {
		if (!worker->late)
			explain_death(worker, how, starved, &(struct job_result){0});
		disband_group(worker);
		set_idle(worker);
	}
	list_remove(&worker->link);
	worker->lane->workers--;
	pool->worker_count--;
	free(worker);
	/* First, since its owner may take back the jobs that would go the same way. */
	if (job != NULL)
		job_complete(job);
	pool_lose_worker(pool);
}

struct worker *worker_start(struct pool *pool, struct lane *lane, const struct job *job,
			    struct error *error_r)
{
	static const struct process_handler handler = {on_frame, on_alarm, on_exited};
	struct pool_user *user = job->user;
	bool apart = job->request.apart;
	const struct keyring_settings *keyring = apart && job->request.keyring != NULL
							 ? job->request.keyring
							 : &user->settings->keyring;
	struct worker *worker = xcalloc(1, sizeof(*worker));
	struct buf settings = {0};
	struct buf keys = {0};

	keys_format_pack_settings(keyring, &keys);
	if (user->pack_keys(user, &keys, error_r))
		worker->process = process_spawn(pool->loop, &handler, worker, error_r);
	if (worker->process == NULL) {
		buf_free(&keys);
		free(worker);
		return NULL;
	}
	worker->runs_gpg = keyring->engine == KEYRING_GNUPG;
	pack_u8(&settings, (uint8_t)pool->log_level);
	pack_u8(&settings, worker->runs_gpg);
	pack_u8(&settings, apart);
	process_send(worker->process,
		     apart && job->request.unbounded ? FRAME_START_LARGE : FRAME_START, &settings,
		     &keys);
	worker->retired = apart;
	worker->pool = pool;
	worker->lane = lane;
	list_init(&worker->group);
	list_append(&pool->workers, &worker->link);
	lane->workers++;
	pool->worker_count++;
	return worker;
}

static void give_one(struct worker *worker, struct job *job)
{
	struct job_request *request = &job->request;

	worker->job = job;
	worker->lane->busy_apart += request->apart;
	worker->pool->busy_apart += request->apart;
	job->running = true;
	job->worker = worker;
	buf_add(&request->message, request->lent);
	if (request->keep_message)
		process_lend(worker->process, (uint8_t)request->kind, &request->args,
			     &request->message);
	else
		process_send(worker->process, (uint8_t)request->kind, &request->args,
			     &request->message);
	if (request->unbounded)
		process_stop_alarm(worker->process);
	else
		process_set_alarm(worker->process, worker->pool->job_timeout);
}

static size_t size_in_group(const struct job *job)
{
	return FRAME_HEAD_SIZE + job->request.args.len + message_of(&job->request).len;
}

/* How many of the queued jobs go with `first`. The other workers are left their share. */
static size_t count_company(const struct worker *worker, const struct job *first, size_t *bytes_r)
{
	const struct lane *lane = worker->lane;
	size_t share = worker->pool->share;
	size_t queued = 1;
	size_t count = 0;

	LIST_EACH (link, &lane->queue) {
		if (++queued >= lane->group_size * share)
			break;
	}
	*bytes_r = size_in_group(first);
	LIST_EACH (link, &lane->queue) {
		const struct job *job = CONTAINER_OF(link, struct job, link);

		if (count + 1 >= MIN_OF(lane->group_size, (queued + share - 1) / share) ||
		    !suits_group(worker, &job->request) ||
		    *bytes_r + size_in_group(job) > GROUP_MAX_BYTES)
			break;
		*bytes_r += size_in_group(job);
		count++;
	}
	return count;
}

/* The job keeps its buffers, since it may have to be given out again. */
static void join_group(struct worker *worker, struct job *job, struct buf *packed)
{
	group_add(packed, (uint8_t)job->request.kind, buf_slice(&job->request.args),
		  message_of(&job->request));
	job->running = true;
	list_remove(&job->link);
	list_append(&worker->group, &job->link);
}

void worker_give(struct worker *worker, struct job *job)
{
	struct buf parts[FRAME_PARTS] = {0};
	size_t company = 0;
	size_t bytes = 0;

	worker->state = WORKER_BUSY;
	worker->lane->busy++;
	worker->pool->busy++;
	worker->given_at = uv_hrtime();
	worker->is_timed = worker->ready && suits_group(worker, &job->request);
	list_remove(&worker->link);
	list_append(&worker->pool->workers, &worker->link);
	if (worker->is_timed)
		company = count_company(worker, job, &bytes);
	if (company == 0) {
		give_one(worker, job);
		return;
	}
	buf_reserve(&parts[1], bytes);
	join_group(worker, job, &parts[1]);
	for (; company > 0; company--)
		join_group(worker, CONTAINER_OF(worker->lane->queue.next, struct job, link),
			   &parts[1]);
	process_send(worker->process, FRAME_GROUP, &parts[0], &parts[1]);
	process_set_alarm(worker->process, GROUP_TIMEOUT);
}
