/*
 * All that the loop wants written to the store is written here, in a thread. An
 * account's writes happen in their order, many to a transaction. Accounts take turns.
 */
#ifndef PROXY_VIEWS_WRITER_H
#define PROXY_VIEWS_WRITER_H

#include "proxy/config/config.h"
#include "store/user.h"
#include "util/buf.h"
#include "util/list.h"

#include <uv.h>

struct account;
struct write;
struct writer;

struct write_ops {
	/* For the log, if it fails and nobody waits for it: "cannot ...". */
	const char *what;
	/*
	 * In the thread, within a transaction. It may read only what the loop leaves alone
	 * meanwhile, and runs again if another write fails the transaction.
	 */
	bool (*run)(struct write *write, struct store_user *user, struct error *error_r);
	/* Back in the loop, once. `failure` is NULL if it is committed. Frees what the write holds.
	 */
	void (*done)(struct write *write, const struct error *failure);
	/* It may take a view's last pointer. */
	bool loosens;
};

typedef void write_callback(void *context, const struct error *failure);

/* It stands at the start of its owner's structure. */
struct write {
	const struct write_ops *ops;
	struct account *account;
	write_callback *callback; /* follows `done`; may be NULL */
	void *context;
	size_t bytes; /* about how many it writes */
	bool lazy;    /* more will follow, so it may wait a moment for their company */
	/* If set, `run` is called in one transaction after another until `progress` has reached it.
	 */
	size_t goal;
	size_t progress;
	/* During `run`: prints that it adds here are stored with those of the whole transaction. */
	struct buf *records;

	size_t committed;
	bool alone; /* it has been in a transaction that failed */
	struct list link;
};

/* One account's. */
struct write_queue {
	struct store_user *user; /* for the thread */
	struct list writes;
	struct list link; /* among those that wait */
};

struct writer *writer_new(uv_loop_t *loop, const struct store *store);
/* It finishes every write, flushes and frees itself as the loop runs out. */
void writer_close(struct writer *writer);
/* Call it each second: it has the disk keep what has been committed. */
void writer_flush(struct writer *writer);
/* Removes the views that a write elsewhere has left without a pointer. */
void writer_tidy(struct writer *writer);
/* Creates those of the configuration's users that the store lacks, so that no login has to. */
void writer_enrol(struct writer *writer, struct config *config);

void write_queue_init(struct write_queue *queue_r, struct writer *writer,
		      const struct store_user *user);
void write_queue_free(struct write_queue *queue);

/* Allocates `size` zeroed bytes with the write at their start. It keeps the account until it ends.
 */
void *write_new(struct account *account, const struct write_ops *ops, size_t size);
/* Nothing is called from within this call. The write is valid until its callback. */
struct write *write_submit(struct write *write, write_callback *callback, void *context);
/* The usual write: takes over `bytes`, and has the thread call `apply` with them. */
typedef bool write_apply(struct store_user *user, struct slice bytes, struct error *error_r);
struct write *write_bytes(struct account *account, write_apply *apply, struct buf *bytes,
			  write_callback *callback, void *context);
/* It is still written, but the callback does not follow. NULL is allowed. */
void write_abandon(struct write *write);

#endif
