/*
 * The loop's side of the workers: it queues jobs per user, starts workers as they are needed and
 * replaces those that die. A worker serves one user and runs one job at a time.
 */
#ifndef PROXY_JOBS_POOL_H
#define PROXY_JOBS_POOL_H

#include "proxy/config/config.h"
#include "proxy/jobs/job.h"

#include <uv.h>

struct pool;
struct job;

/* Whose job it is. The pool knows a user only by this. */
struct pool_user {
	const struct config_user *settings;
	/* Appends the user's key records, each by pack_bytes(), for a worker that is starting. */
	bool (*pack_keys)(struct pool_user *user, struct buf *out, struct error *error_r);
};

enum job_outcome {
	JOB_DONE,
	JOB_FAILED,    /* the job returned false, or the system had no worker or memory for it */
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
	struct slice lent;  /* in its place, bytes that last until the job is done or cancelled */
	bool keep_message;  /* give it back with the result instead */
	bool urgent;	    /* a person waits for this one: it passes the user's other jobs */
	/*
	 * It only computes, so it may be run twice. If it is small, it may then go to a worker in a
	 * group with others. Not with `keep_message`, or with any of the following.
	 */
	bool repeatable;
	/*
	 * It gets a new worker, which ends with it, and has the old ciphers that key files need. So
	 * no mail has reached what it works on, nor does its own input reach any. Of such jobs a
	 * user has one running at a time, and the pool two.
	 */
	bool apart;
	/*
	 * A command waits for it, and Ctrl-C ends that. So render_timeout does not apply, and if it
	 * is `apart` it gets the memory for the costliest Argon2.
	 */
	bool unbounded;
	/* If `apart`, these may replace the user's settings. They must last as long as the job. */
	const struct keyring_settings *keyring;
	/* Answers job_ask(). NULL for a job that must not ask. */
	void (*asked)(void *context, struct slice question, struct buf *answer);
	void (*done)(void *context, struct job_result *result);
	void *context;
};

/* Takes `workers`, `render_timeout` and `log_level` from the configuration. */
struct pool *pool_new(uv_loop_t *loop, const struct config *config);
/* Takes them anew, and retires every worker. */
void pool_configure(struct pool *pool, const struct config *config);
/* Ends the workers; the memory goes as the loop runs out. No job may be outstanding. */
void pool_free(struct pool *pool);

/* How many jobs of this user the pool should have, so that no worker waits for the next. */
size_t pool_appetite(struct pool *pool, const struct pool_user *user);

/*
 * Takes the request's buffers. `done` is called exactly once, and never from within this call,
 * unless the job is cancelled. The handle is valid until then, and the user must be too.
 */
struct job *pool_submit(struct pool *pool, struct pool_user *user, struct job_request *request);
/*
 * Neither callback will be called. A job that has started runs on, its questions get empty answers,
 * and its result is dropped. One that is `apart` is ended at once, unless it may be running gpg.
 */
void job_cancel(struct job *job);
bool job_has_started(const struct job *job);

/* The user's keys or settings changed: jobs that start from now on get new workers. */
void pool_retire_user(struct pool *pool, const char *user_name);

#endif
