/* What the pool's two files share: pool.c chooses jobs, and pool_worker.c follows each worker. */
#ifndef PROXY_JOBS_POOL_PRIVATE_H
#define PROXY_JOBS_POOL_PRIVATE_H

#include "proxy/jobs/pool.h"
#include "proxy/jobs/process.h"
#include "util/list.h"

/* One user's jobs. It exists while there are jobs or workers for that user. */
struct lane {
	struct list link;
	char *user_name;
	struct list queue;
	size_t busy;
	size_t busy_apart;
	size_t workers;
	size_t group_size; /* how many of its jobs a worker has lately done in GROUP_NS */
};

enum worker_state {
	WORKER_IDLE,
	WORKER_BUSY,
	WORKER_LEAVING,
};

struct worker {
	struct list link; /* least recently used first */
	struct pool *pool;
	struct lane *lane;
	struct process *process;
	enum worker_state state;
	struct job *job;   /* while it is busy, either this */
	struct list group; /* or these jobs */
	uint64_t given_at;
	bool is_timed; /* what it has shows how large a group may be */
	bool ready;    /* from now on, its death is its job's doing */
	bool retired;  /* its keys are out of date, or it is for one job */
	bool runs_gpg;
	bool late;
	bool unwanted; /* it was killed because its job was cancelled */
};

struct job {
	struct list link;
	struct pool_user *user;
	struct job_request request; /* `done` is NULL once it is cancelled */
	struct job_result result;
	bool running;
	struct worker *worker; /* while it has one to itself */
};

struct pool {
	uv_loop_t *loop; /* NULL once it is being freed */
	size_t share;	 /* how many jobs run at once */
	unsigned int job_timeout;
	enum log_level log_level;
	struct list lanes;
	struct list workers;
	size_t worker_count;
	size_t busy;
	size_t busy_apart;
	struct list failed; /* jobs that could not start, and have yet to be told */
	uv_idle_t teller;
	bool teller_closed;
};

/* pool.c */

/* Calls back, unless it is cancelled, and frees it. */
void job_complete(struct job *job);
/* Returns jobs that have been given out to the front of their queue. */
void lane_put_back(struct lane *lane, struct list *jobs);
/* Gives out what may run now. */
void pool_dispatch(struct pool *pool);
/* A worker has been freed. The pool may be too, afterwards. */
void pool_lose_worker(struct pool *pool);

/* pool_worker.c */

/* An idle worker for that job. NULL on failure. */
struct worker *worker_start(struct pool *pool, struct lane *lane, const struct job *job,
			    struct error *error_r);
/* Gives an idle worker the job, which has left its queue, and any that may go in a group with it.
 */
void worker_give(struct worker *worker, struct job *job);
/* Its job has been cancelled. */
void worker_abandon(struct worker *worker, const struct job_request *request);
/* Lets an idle worker end. */
void worker_leave(struct worker *worker);

#endif
