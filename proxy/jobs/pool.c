/*
 * Which job runs where and when. `workers` jobs run at once, shared evenly among the users who have
 * any. Beyond that, a user with nothing running, and an urgent job, always get a worker: so one
 * first sync does not starve a click.
 */
#include "proxy/jobs/pool_private.h"

/* Processes beyond `workers`. Past that, idle ones make way, or jobs wait. */
#define SPARE_WORKERS 16
/* Jobs that run `apart` at once. Each may fill its memory, and one user must not hold up all. */
#define MAX_APART 2
/* With one more job or group waiting than it is at, no worker is ever idle. */
#define TURNS_PER_WORKER 2

void job_complete(struct job *job)
{
	list_remove(&job->link);
	if (job->request.keep_message && !job->running)
		job->result.sent = buf_take(&job->request.message);
	if (job->request.done != NULL)
		job->request.done(job->request.context, &job->result);
	buf_free(&job->request.args);
	buf_free(&job->request.message);
	buf_free(&job->result.reply);
	buf_free(&job->result.message);
	buf_free(&job->result.sent);
	free(job);
}

void job_cancel(struct job *job)
{
	job->request.done = NULL;
	if (!job->running)
		job_complete(job);
	else if (job->worker != NULL)
		worker_abandon(job->worker, &job->request);
}

bool job_has_started(const struct job *job)
{
	return job->running;
}

static void tell_failed(uv_idle_t *teller)
{
	struct pool *pool = CONTAINER_OF(teller, struct pool, teller);

	/* One a turn, since its callback may cancel the others. */
	if (list_is_empty(&pool->failed))
		uv_idle_stop(teller);
	else
		job_complete(CONTAINER_OF(pool->failed.next, struct job, link));
}

static void drop_unused_lanes(struct pool *pool)
{
	LIST_EACH (link, &pool->lanes) {
		struct lane *lane = CONTAINER_OF(link, struct lane, link);

		if (lane->workers == 0 && list_is_empty(&lane->queue)) {
			list_remove(link);
			free(lane->user_name);
			free(lane);
		}
	}
}

static void free_if_finished(struct pool *pool)
{
	if (pool->teller_closed && pool->worker_count == 0) {
		drop_unused_lanes(pool);
		free(pool);
	}
}

void pool_lose_worker(struct pool *pool)
{
	drop_unused_lanes(pool);
	pool_dispatch(pool);
	free_if_finished(pool);
}

/* The lane's idle worker that worked last, so that surplus ones grow old and go. */
static struct worker *idle_worker(struct pool *pool, const struct lane *lane)
{
	struct worker *found = NULL;

	LIST_EACH (link, &pool->workers) {
		struct worker *worker = CONTAINER_OF(link, struct worker, link);

		if (worker->lane == lane && worker->state == WORKER_IDLE && !worker->retired)
			found = worker;
	}
	return found;
}

/* Whether another process may start. If not, sees to it that one is on its way out. */
static bool make_room(struct pool *pool)
{
	if (pool->worker_count < pool->share + SPARE_WORKERS)
		return true;
	LIST_EACH (link, &pool->workers) {
		struct worker *worker = CONTAINER_OF(link, struct worker, link);

		if (worker->state == WORKER_IDLE)
			worker_leave(worker);
		if (worker->state == WORKER_LEAVING)
			break;
	}
	return false;
}

/* One that waits for its turn to run apart does not hold up those behind it. */
static struct job *next_job(const struct pool *pool, struct lane *lane)
{
	LIST_EACH (link, &lane->queue) {
		struct job *job = CONTAINER_OF(link, struct job, link);

		if (!job->request.apart || (lane->busy_apart == 0 && pool->busy_apart < MAX_APART))
			return job;
	}
	return NULL;
}

/* Of the lanes whose next job may run, the least busy, and of those the one that waited longest. */
static struct lane *next_lane(struct pool *pool)
{
	struct lane *best = NULL;

	LIST_EACH (link, &pool->lanes) {
		struct lane *lane = CONTAINER_OF(link, struct lane, link);
		struct job *job = next_job(pool, lane);

		if (job != NULL && (best == NULL || lane->busy < best->busy) &&
		    (pool->busy < pool->share || lane->busy == 0 ||
		     (job->request.urgent && lane->busy <= pool->share)))
			best = lane;
	}
	return best;
}

void pool_dispatch(struct pool *pool)
{
	struct lane *lane;

	while (pool->loop != NULL && (lane = next_lane(pool)) != NULL) {
		struct job *job = next_job(pool, lane);
		struct worker *worker = job->request.apart ? NULL : idle_worker(pool, lane);

		if (worker == NULL && !make_room(pool))
			return;
		if (worker == NULL)
			worker = worker_start(pool, lane, job, &job->result.error);
		list_remove(&job->link);
		list_remove(&lane->link);
		list_append(&pool->lanes, &lane->link);
		if (worker != NULL) {
			worker_give(worker, job);
		} else {
			job->result.outcome = JOB_FAILED;
			list_append(&pool->failed, &job->link);
			uv_idle_start(&pool->teller, tell_failed);
		}
	}
}

static struct lane *find_lane(struct pool *pool, const char *user_name)
{
	LIST_EACH (link, &pool->lanes) {
		struct lane *lane = CONTAINER_OF(link, struct lane, link);

		if (slice_is(slice_of(lane->user_name), user_name))
			return lane;
	}
	return NULL;
}

static struct lane *lane_of(struct pool *pool, const char *user_name)
{
	struct lane *lane = find_lane(pool, user_name);

	if (lane != NULL)
		return lane;
	lane = xcalloc(1, sizeof(*lane));
	lane->user_name = xstrdup(user_name);
	lane->group_size = 1;
	list_init(&lane->queue);
	list_append(&pool->lanes, &lane->link);
	return lane;
}

size_t pool_appetite(struct pool *pool, const struct pool_user *user)
{
	const struct lane *lane = find_lane(pool, user->settings->name);

	return TURNS_PER_WORKER * pool->share * (lane != NULL ? lane->group_size : 1);
}

/* The first job of the queue that is not urgent, or its end. */
static struct list *behind_urgent(struct lane *lane)
{
	struct list *link = lane->queue.next;

	while (link != &lane->queue && CONTAINER_OF(link, struct job, link)->request.urgent)
		link = link->next;
	return link;
}

void lane_put_back(struct lane *lane, struct list *jobs)
{
	struct list *successor = behind_urgent(lane);

	LIST_EACH (link, jobs) {
		struct job *job = CONTAINER_OF(link, struct job, link);

		job->running = false;
		if (job->request.done == NULL) {
			job_complete(job);
		} else {
			list_remove(link);
			list_append(successor, link);
		}
	}
}

struct job *pool_submit(struct pool *pool, struct pool_user *user, struct job_request *request)
{
	struct lane *lane = lane_of(pool, user->settings->name);
	struct job *job = xcalloc(1, sizeof(*job));

	job->user = user;
	job->request = *request;
	job->request.args = buf_take(&request->args);
	job->request.message = buf_take(&request->message);
	list_append(request->urgent ? behind_urgent(lane) : &lane->queue, &job->link);
	pool_dispatch(pool);
	return job;
}

void pool_retire_user(struct pool *pool, const char *user_name)
{
	LIST_EACH (link, &pool->workers) {
		struct worker *worker = CONTAINER_OF(link, struct worker, link);

		if (user_name != NULL && !slice_is(slice_of(worker->lane->user_name), user_name))
			continue;
		worker->retired = true;
		if (worker->state == WORKER_IDLE)
			worker_leave(worker);
	}
}

void pool_configure(struct pool *pool, const struct config *config)
{
	pool->share = config->workers;
	pool->job_timeout = config->render_timeout;
	pool->log_level = config->log_level;
	pool_retire_user(pool, NULL);
}

struct pool *pool_new(uv_loop_t *loop, const struct config *config)
{
	struct pool *pool = xcalloc(1, sizeof(*pool));

	pool->loop = loop;
	list_init(&pool->lanes);
	list_init(&pool->workers);
	list_init(&pool->failed);
	uv_idle_init(loop, &pool->teller);
	pool_configure(pool, config);
	return pool;
}

static void on_teller_closed(uv_handle_t *handle)
{
	struct pool *pool = CONTAINER_OF((uv_idle_t *)handle, struct pool, teller);

	pool->teller_closed = true;
	free_if_finished(pool);
}

void pool_free(struct pool *pool)
{
	pool->loop = NULL;
	pool_retire_user(pool, NULL);
	LIST_EACH (link, &pool->workers) {
		struct worker *worker = CONTAINER_OF(link, struct worker, link);

		if (worker->state == WORKER_BUSY)
			process_kill(worker->process);
	}
	uv_close((uv_handle_t *)&pool->teller, on_teller_closed);
}
