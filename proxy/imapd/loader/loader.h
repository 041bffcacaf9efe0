/*
 * Makes a task's messages ready, and hands them over in order, a batch at a time. It probes those
 * that are unknown, downloads and renders those that need it, and reads the rest from the store,
 * working ahead of the task within a bounded amount of memory.
 */
#ifndef PROXY_IMAPD_LOADER_LOADER_H
#define PROXY_IMAPD_LOADER_LOADER_H

#include "imap/fetch_items.h"
#include "imap/uid_map.h"
#include "proxy/imapd/task.h"
#include "store/message.h"

/* All zeroes asks only for each message's state. */
struct loader_needs {
	unsigned
		columns; /* STORE_MASK()s; with STORE_FACTS, ordinary mail brings any that it has */
	bool view;
	bool by_number; /* send no UID command, even if the client's is one */
	/* Unless NULL, only as much of each view as these items need. They outlive the loader. */
	const struct imap_fetch_items *items;
};

enum loaded_outcome {
	LOADED_ORDINARY,
	LOADED_RENDERED, /* it has all that was asked for */
	LOADED_GONE,	 /* it has been expunged */
	LOADED_FAILED,	 /* for now: see loader_failure() */
};

struct loaded {
	uint32_t uid;
	enum loaded_outcome outcome;
	uint8_t state;
	struct slice columns[STORE_COLUMN_COUNT];
	struct slice view;
	size_t view_offset; /* of that slice within the whole view; 0 without `items` */
};

struct loader_batch {
	const struct loaded *messages;
	size_t count;
};

enum loader_step {
	LOADER_WAIT, /* the task's `resume` will be called again */
	LOADER_BATCH,
	LOADER_END,
};

/*
 * Starts on `uids`, which ascend and are taken over, and sets task->loader. Any earlier loader of
 * the task must have reached its end. The task must have `needs_uids`.
 */
void loader_start(struct task *task, imap_uids *uids, const struct loader_needs *needs);

/* Call it from `resume`. A batch is never empty, and stays valid until the next call. */
enum loader_step loader_next(struct loader *loader, struct loader_batch *batch_r);

/* The cause of the first LOADED_FAILED, for "NO [UNAVAILABLE]"; NULL if there was none. */
const char *loader_failure(const struct loader *loader);

/* The rest is for task.c and inbound.c. */

/* Keeps the work ahead going. */
void loader_run(struct loader *loader);
/* The longest literal to gather if a FETCH response about the message is awaited, else 0. */
size_t loader_awaits(const struct loader *loader, uint32_t uid);
/* Whether the server has to wait for the workers. A job's end runs the session again. */
bool loader_is_swamped(const struct loader *loader);
/* Takes the content of that response, which may end the response. */
void loader_take(struct loader *loader, uint32_t uid, struct slice items,
		 struct imap_upstream *upstream);
/* NULL is allowed. */
void loader_free(struct loader *loader);

#endif
