/*
 * What the loader's stages share. Each message has a slot, and moves through them in order:
 *
 *	probe.c    NEW -> PROBING -> CLASSIFIED
 *	render.c   CLASSIFIED -> DOWNLOADING -> RENDERING -> STORING -> READY
 *	deliver.c  READY -> handed to the task
 *
 * Any stage may skip ahead, or end in GONE or FAILED.
 */
#ifndef PROXY_IMAPD_LOADER_INTERNAL_H
#define PROXY_IMAPD_LOADER_INTERNAL_H

#include "proxy/imapd/loader/loader.h"
#include "proxy/imapd/selection.h"
#include "proxy/jobs/pool.h"
#include "proxy/jobs/rendition.h"

/* Bytes of mail that a loader has in flight or holds for the task, unless one message is more. */
#define LOADER_WINDOW (8 * MIB)
/* The window goes by estimates. This bounds what waits for workers, and for the task, in fact. */
#define LOADER_OVERRUN (2 * LOADER_WINDOW)
/* How many messages it may work ahead of the task. */
#define LOADER_LOOKAHEAD 4096
/* With no more messages than this, someone is waiting for each. */
#define LOADER_URGENT 8

enum slot_stage {
	SLOT_NEW,
	SLOT_PROBING,
	SLOT_CLASSIFIED,
	SLOT_DOWNLOADING,
	SLOT_RENDERING,
	SLOT_STORING,
	SLOT_READY, /* this and the following are final */
	SLOT_GONE,
	SLOT_FAILED,
};

struct slot {
	uint32_t uid;
	uint32_t size;	/* the server's estimate, or 0 */
	uint32_t share; /* what it counts for in the window */
	enum slot_stage stage;
	bool unexamined;   /* at the start; for `status` */
	bool sent_again;   /* since a frugal rendering needed its bytes after all */
	bool incomplete;   /* the store lacks something of it, so it has to be rendered again */
	struct work *work; /* from RENDERING on, while it holds memory */
};

/* A run of slots that one command to the server is about. */
struct errand {
	struct list link;
	struct loader *loader;
	size_t start;
	size_t end;
};

struct work {
	struct list link; /* while STORING */
	struct loader *loader;
	struct slot *slot;
	struct job *job;
	bool pinned;
	size_t kept;		    /* the size of the view, once it waits for the task */
	bool outrun;		    /* by another session, so that this result is dropped */
	struct rendition rendition; /* points into `reply` */
	struct buf reply;
	struct buf view;
	struct buf original;
};

struct loader {
	struct task *task;
	struct session *session;
	struct folder *folder;
	struct loader_needs needs;
	bool by_uid;
	struct slot *slots;
	size_t count;
	size_t unexamined;
	uint64_t last_word; /* when the client was last told to be patient */
	struct list errands;
	struct error failure; /* its text is empty until there is one */

	/* probe.c */
	size_t probed; /* the slots before this one are past NEW */
	size_t probes;
	size_t probe_size;
	imap_uids ordinary; /* found so, and not yet stored */
	struct buf offers;  /* headers that offer a certificate, for JOB_LEARN */
	struct job *learning;

	/* render.c */
	size_t started; /* the slots before this one are past CLASSIFIED */
	size_t window;	/* how much of LOADER_WINDOW is taken */
	size_t jobs;
	size_t rendering;   /* bytes that those have been given */
	size_t kept;	    /* bytes of views that wait for the task */
	bool agent_stalled; /* gpg-agent is not asked again */
	struct list unstored;
	size_t unstored_count;
	uint64_t unstored_since;

	/* deliver.c */
	size_t released; /* the slots before this one are done with */
	size_t delivered;
	ARRAY(struct loaded) batch;
	struct buf arena;	 /* the columns that the batch points into */
	ARRAY(struct buf) views; /* and its views from the store */
};

static inline struct account *loader_account(const struct loader *loader)
{
	return session_account(loader->session);
}

/* Sends "FETCH set items" about the slots from `start` to `end` that are in `stage`. */
void loader_send(struct loader *loader, size_t start, size_t end, enum slot_stage stage,
		 const char *items, imap_upstream_done *done);
/* For such a command's callback, whose context it is. Frees it, and returns a copy. */
struct errand loader_errand_done(void *context);
/* Puts the slot in SLOT_FAILED. */
void loader_fail(struct loader *loader, struct slot *slot, const char *cause);
bool loader_has_message(const struct loader *loader, const struct slot *slot);

void probe_run(struct loader *loader);
void probe_take(struct loader *loader, struct slot *slot, struct slice items, bool overflowed);
/* Stores what has been found. */
void probe_flush(struct loader *loader);

void render_run(struct loader *loader);
void render_take(struct loader *loader, struct slot *slot, struct slice items,
		 struct imap_upstream *upstream);
/* Sets a slot on its way once more. */
void render_restart(struct loader *loader, struct slot *slot);
/* Stores what has been rendered. */
void render_flush(struct loader *loader);
/* Cancels and frees the slot's work, and gives back its share of the window. */
void render_release(struct loader *loader, struct slot *slot);

void deliver_free(struct loader *loader);

#endif
