/*
 * The loop's side of the workers: it queues jobs per user, starts workers as they are needed and
 * replaces those that die. A worker serves one user and runs one job at a time.
 */
#ifndef PROXY_WORKER_POOL_H
#define PROXY_WORKER_POOL_H

#include "proxy/worker/job.h"

struct account;
struct server;
struct pool;
struct job;

enum job_outcome {
	JOB_DONE,
	JOB_FAILED,    /* the job returned false, or no worker could be started */
	JOB_CRASHED,   /* its worker died over it */
	JOB_TIMED_OUT, /* its worker was ended after render_timeout */
};

/* The callback may buf_take() any of the buffers; the pool frees what it leaves. */
struct job_result {
	enum job_outcome outcome;
	struct error error; /* unless JOB_DONE */
	struct buf reply;
	struct buf message; /* as the job left it */
	struct buf sent;    /* the request's message, if it asked to keep it */
};

struct job_request {
	enum job_kind kind;
	struct buf args;
	struct buf message; /* the bulk, which is freed once the worker has it */
	bool keep_message;  /* give a copy of it back with the result */
	bool urgent;	    /* a person waits for this one: it passes the user's other jobs */
	void (*done)(void *context, struct job_result *result);
	void *context;
};

/* Reads `workers` and `render_timeout` from the server's current configuration. */
struct pool *pool_new(struct server *server);
/* Ends the workers; the memory goes as the loop runs out. No job may be outstanding. */
void pool_free(struct pool *pool);

/*
 * Takes the request's buffers. `done` is called exactly once, and never from within this call,
 * unless the job is cancelled. The handle is valid until then, and the account must be too.
 */
struct job *pool_submit(struct pool *pool, struct account *account, struct job_request *request);
/* `done` will not be called. A job that has started runs on, and its result is dropped. */
void job_cancel(struct job *job);

/* The user's keys or settings changed: jobs that start from now on get new workers. */
void pool_retire_user(struct pool *pool, const char *user_name);
/* The same for every user. */
void pool_retire_all(struct pool *pool);

/* For `status`. */
size_t pool_worker_count(const struct pool *pool);

#endif
