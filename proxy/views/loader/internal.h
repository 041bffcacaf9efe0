/*
 * What the loader's files share. A load is the work on one UID, and belongs to the account. A slot
 * is one feed's wish for that UID, and waits for the load. docs/architecture.md draws both.
 */
#ifndef PROXY_VIEWS_LOADER_INTERNAL_H
#define PROXY_VIEWS_LOADER_INTERNAL_H

#include "proxy/jobs/rendition.h"
#include "proxy/views/bundle.h"
#include "proxy/views/feed.h"
#include "proxy/views/loader/limits.h"
#include "proxy/views/loader/loader.h"
#include "store/blob.h"
#include "store/limits.h"
#include "store/view.h"

#define AWAITED_TALLIES 64
#define HELD_BUCKETS 64
/* Probes and downloads start small, so that the first rows come quickly, and double. */
#define FIRST_PROBE 32
#define LARGEST_PROBE 1024
/* So many are in flight, so that the server is not idle while an answer travels. */
#define PROBES_AHEAD 2

/* A whole view in memory: the cache may have no room for it, or not have it yet. */
struct held_view {
	int64_t id;
	struct buf bytes;
	unsigned int references;
	unsigned int lingers; /* seconds for which the loader keeps a reference of its own */
	struct list link;
};

enum load_stage {
	LOAD_PROBING, /* these two need some feed to ask the server */
	LOAD_DOWNLOADING,
	LOAD_READING, /* the original from the cache, a step at a time */
	LOAD_SAVING,  /* a large original to the cache, so that it is not held twice */
	LOAD_QUEUED,  /* for a worker */
	LOAD_RENDERING,
	LOAD_STORING,
};

/* What the server has shown of a message before its download. */
enum load_sight {
	SIGHT_NONE,
	SIGHT_GLANCED,
	SIGHT_NEEDS_PROBE,
	SIGHT_PROBED,
};

struct load {
	struct loader *loader;
	struct mailbox *mailbox;
	uint32_t uid;
	enum load_stage stage;
	struct list slots;  /* that wait for it */
	struct slot *asker; /* whose feed has asked the server for this stage, or NULL */
	bool lost;	    /* the message has been expunged, and its entry has let go */
	unsigned int grace; /* seconds left, while it is QUEUED and no slot waits */
	struct list link;

	/* The view that the UID has had so far, if `former.id` is not 0. */
	struct store_view former;
	struct buf former_storage;

	enum load_sight sight;
	uint64_t size; /* as reported, and then as it is; or 0 */
	uint64_t reported_size;
	uint64_t cached_before; /* the deferral's `cached_bytes` when its job was submitted */
	struct buf alias;
	struct buf header; /* from the probe, until the message has come */
	bool withheld;	   /* `original` is only that header */
	struct buf original;
	int64_t new_id;	   /* for the view, if it turns out to be a new one */
	int64_t saved_id;  /* the view under which the cache has the original, or 0 */
	bool seems_empty;  /* to its probe */
	bool sent_again;   /* since a frugal rendering needed its bytes after all */
	bool defers_entry; /* see deferral.c */
	bool needs_prompt;
	enum feed_purpose last_purpose;
	unsigned int locks_met;
	struct job *job;
	bool is_urgent; /* that job */
};

enum slot_stage {
	SLOT_PENDING,
	SLOT_READY, /* this and the following are final */
	SLOT_GONE,
	SLOT_FAILED,
};

struct slot {
	struct feed *feed;
	size_t index;
	uint32_t uid;
	enum slot_stage stage;
	struct load *load;    /* or NULL */
	struct list link;     /* among that one's slots */
	struct feed_ask *ask; /* that the server has yet to answer for this message, or NULL */
	bool arriving;	      /* that answer has begun */
	bool unexamined;      /* when it was admitted; for `status` */
	bool redone;	      /* the cache had lost something of it */
	uint32_t share;	      /* what it counts for in the window */
	uint32_t unrendered;  /* its bytes, while they wait for a worker's result */
	struct held_view *held;
};

/* Some views' entries, on their way to the search index. */
struct indexing {
	struct bundle bundle;
	struct account *account;
	struct job *job;
	struct write *write;
	void (*ended)(struct indexing *indexing, const struct error *failure);
};

/* Its slots lie in a ring: released <= delivered <= started <= admitted <= the count of UIDs. */
struct feed {
	struct loader *loader;
	struct mailbox *mailbox;
	struct feed_source *source;
	struct feed_needs needs;
	imap_uids uids;
	struct slot *ring;
	size_t ring_size;
	struct error failure; /* its text is empty until there is one */
	struct list link;

	/* feed.c */
	size_t admitted;   /* the messages before this one have slots */
	size_t caught_up;  /* the store has been asked about the unknown ones before this */
	size_t started;	   /* and before this one may be downloaded */
	size_t window;	   /* how much of LOADER_WINDOW is taken */
	size_t kept;	   /* bytes of views that its slots hold */
	size_t unrendered; /* the sum over its slots */
	size_t waiting;	   /* slots that have a load */
	size_t unexamined; /* messages that were unknown at the start, and are not delivered */
	size_t unadmitted; /* of those, about how many have no slot yet */
	uint64_t started_bytes;
	bool has_claimed_cache;
	bool agent_stalled; /* gpg-agent is not asked again */
	bool prompted_in_vain;
	uint64_t last_offer; /* see learning_offer() */

	/* No slot before each of these has a load that needs the feed for that. */
	size_t next_probe;
	size_t next_download;
	size_t next_render;

	/* ask.c */
	struct list asks;
	size_t probes;
	size_t probe_size;
	size_t protected_row;	      /* how many messages in a row a glance would have done for */
	unsigned int stalled;	      /* seconds */
	unsigned int fruitless;	      /* asks, since the server last sent a message */
	unsigned int failed_controls; /* the same */
	struct error refusal; /* of the account; unless its text is empty, nothing more is asked */

	/* deliver.c */
	size_t released;
	size_t delivered;
	ARRAY(struct loaded) batch;
	struct buf arena;	 /* the columns that the batch points into */
	ARRAY(struct buf) views; /* and its views from the store */
	struct buf partial;	 /* as much of the next message's view as has been read */
	int64_t partial_id;

	struct indexing indexing;
};

struct learning {
	struct buf offers; /* headers, for JOB_LEARN */
	struct job *job;
	bool busy;	  /* with that job, or with writing its result */
	uint64_t offered; /* how many headers ever */
	uint64_t submitted;
	uint64_t learned;
};

struct deferred_view {
	int64_t id;
	uint64_t cached_before;
};

/* The views whose entries in the search index are still to be made. */
struct deferral {
	ARRAY(struct deferred_view) views;
	size_t next;
	uint64_t cached_bytes; /* about how many all loads have sent to the cache, ever */
	struct indexing indexing;
};

struct awaited_tally {
	struct buf name;
	uint64_t count;
};

struct loader {
	struct account *account;
	struct list feeds;
	struct list loads;
	size_t jobs;
	size_t urgent_jobs;    /* of those */
	size_t unwanted_bytes; /* of the loads that are in their grace */
	bool stopped;
	struct load *prompter;	   /* whose job may ask for a passphrase, or NULL */
	unsigned int prompt_pause; /* seconds left of LOADER_PROMPT_PAUSE */
	struct list held[HELD_BUCKETS];
	view_ids used; /* views that have been read from the cache, which has yet to hear of it */
	struct learning learning;
	struct deferral deferral;
	struct awaited_tally awaited[AWAITED_TALLIES]; /* the highest count first */
	uint64_t awaited_generation;		       /* the account's, of its keys */
};

static inline struct slot *feed_slot(const struct feed *feed, size_t index)
{
	return &feed->ring[index % feed->ring_size];
}

static inline void feed_wake(struct feed *feed)
{
	feed->source->ops->wake(feed->source);
}

static inline bool feed_has(const struct feed *feed, uint32_t uid)
{
	return feed->source->ops->has(feed->source, uid);
}

static inline bool feed_is_unattended(const struct feed *feed)
{
	return feed->needs.purpose >= FEED_FOR_ARRIVALS;
}

static inline struct store_user *loader_store(const struct loader *loader)
{
	return loader->account->store_user;
}

/* Autocrypt Level 1, "Updating Autocrypt Peer State": spam brings no certificates. */
static inline bool load_may_teach(const struct load *load)
{
	return (load->mailbox->roles & ROLE_JUNK) == 0;
}

/* feed.c */

/* How many messages the command still waits to have examined or rendered. */
size_t feed_work_left(const struct feed *feed);
bool loader_keeps_client_waiting(const struct loader *loader);
/* What its messages may push out of the cache. */
enum store_room feed_room(const struct feed *feed);
/* The slot's load has reached another stage, or has to be asked for anew. */
void slot_follow_load(struct slot *slot);
/* The load is over, and has been left. `held` is the view that it has rendered, or NULL. */
void slot_load_ended(struct slot *slot, struct held_view *held);
/* Each leaves the load, if there is one. */
void slot_fail(struct slot *slot, const char *cause);
void slot_lose(struct slot *slot);
void slot_release(struct slot *slot);
/* Has the message rendered again. */
void slot_redo(struct slot *slot);
/* Keeps a reference to the view until the slot is released. */
void slot_hold(struct slot *slot, struct held_view *held);

/* ask.c: each asks the server for what is due, as far as it may. */

void ask_probes(struct feed *feed);
void ask_downloads(struct feed *feed);
void ask_tick(struct feed *feed);
void ask_free_all(struct feed *feed);

/* deliver.c */

void deliver_free(struct feed *feed);

/* load.c */

/* Has the slot wait for the UID's load, which may be a new one. False if the store fails. */
bool load_join(struct slot *slot, struct error *error_r);
void load_leave(struct slot *slot);
/* The foremost of the feeds' that wait for it. With none, that of the last to leave. */
enum feed_purpose load_purpose(const struct load *load);
void load_set_stage(struct load *load, enum load_stage stage);
/* The slot's feed will not bring what it has asked for, or not soon. */
void load_withdraw(struct slot *slot);
/* Gets the stored bytes from the cache, or else from the server. */
void load_fetch(struct load *load);
/* One step of LOAD_READING. Returns how many bytes it has read. */
size_t load_read(struct load *load);
/* Takes over the stored bytes. */
void load_take_original(struct load *load, struct buf *original);
/* It has its original, and needs a worker. It may be gone afterwards. */
void load_queue(struct load *load);
/* Each of these ends the load. `held` is the view that it has rendered, or NULL. */
void load_finish(struct load *load, struct held_view *held);
void load_fail(struct load *load, const char *cause);
/* As load_fail(), but what has been downloaded waits for a client that may do better. */
void load_put_off(struct load *load, const char *cause);
/* For a message that no worker can even describe, or that is too large to hold. */
void load_leave_to_server(struct load *load, const char *cause);

/* withheld.c */

/* In place of slot_fail(), where the server has refused this one message, and not the account. */
void slot_withheld(struct slot *slot, const char *cause);

/* probe.c */

const char *probe_items(const struct feed *feed, bool is_glance);
bool probe_may_be_glance(const struct slot *slot);
/* False if the items are not the probe's answer, but a change of flags. */
bool probe_take(struct slot *slot, struct slice items, bool is_glance, bool overflowed);
/* A glance has not been enough. */
void load_probe_again(struct load *load);

/* render.c */

/* Gives queued loads to workers: those of the feed with the least work left first. */
void render_schedule(struct loader *loader);
/* The same, each second. First it takes back jobs if the pool has far too many. */
void render_tick(struct loader *loader);
/* Takes the load's job back, if no worker has started on it. Returns whether it has. */
bool render_recall(struct load *load);
void render_cancel(struct load *load);

/* awaited.c */
void loader_note_awaited_keys(struct loader *loader, struct slice verdict);
void loader_forget_awaited_keys(struct loader *loader);

/* prompt.c */

/* The load has met a locked key. Returns whether it is to be rendered again, with a prompt. */
bool prompt_want(struct load *load);
/* Whether it has to wait for another's prompt. */
bool prompt_holds_back(const struct load *load);
/* Round each job. The first may make it the `prompter`. */
void prompt_begin(struct load *load);
void prompt_end(struct load *load);
/* Its prompt has had no answer, or a wrong one. */
void prompt_give_up(struct load *load);

/* keep.c: each has the store written, and then moves the load on. */

void keep_original(struct load *load);
void keep_pointer(struct load *load, const struct store_view *view);
/* Takes over the job's buffers, into which `rendition` points. */
void keep_rendition(struct load *load, const struct rendition *rendition,
		    struct job_result *result);
/* Drops an original that was saved for a view that has come to nothing. */
void keep_nothing(struct load *load);

/* The view has been read from the cache. keep_uses() tells the store, before anything is evicted.
 */
void keep_use(struct loader *loader, int64_t view);
void keep_uses(struct loader *loader);

/* held.c */

/* Takes over `bytes`, and gives a reference. */
struct held_view *held_new(struct loader *loader, int64_t id, struct buf *bytes);
/* NULL if the view is not in memory. It takes no reference. */
struct held_view *held_find(struct loader *loader, int64_t id);
/* NULL is allowed. */
void held_unref(struct held_view *held);
/* Keeps it for LOADER_GRACE, or until too many others linger. */
void held_linger(struct loader *loader, struct held_view *held);
/* Counts so many seconds off those that linger. */
void held_age(struct loader *loader, unsigned int seconds);

/* indexing.c */

/* Whether the feed needs this view's bytes, for its command or for the index. */
bool feed_wants_view(const struct feed *feed, int64_t view);
/* Returns whether the batch may go. If not, the feed will be woken. */
bool indexing_run(struct feed *feed);
/* Has the bundle's views indexed, and then calls `ended`. */
void indexing_start(struct indexing *indexing, struct account *account,
		    void (*ended)(struct indexing *indexing, const struct error *failure));
bool indexing_is_busy(const struct indexing *indexing);
/* `ended` does not follow. */
void indexing_free(struct indexing *indexing);

/* deferral.c */

/* The load is about to be rendered. Decides whether its view, if small, gets its entry later. */
void deferral_plan(struct load *load);
/* The load has stored this view. */
void deferral_note(const struct load *load, const struct held_view *view, bool has_entry);
/* Goes on with what has been put off, if it is time to. */
void deferral_run(struct loader *loader);
/* Whether the cache may take more. If not, render_schedule() is called when it may. */
bool deferral_make_way(struct loader *loader);
void deferral_stop(struct loader *loader);

/* learning.c: certificates that the headers of ordinary mail offer. */

/* Returns the number that `learned` will reach with this header, or 0 if too many are waiting. */
uint64_t learning_offer(struct loader *loader, struct slice header);
void learning_run(struct loader *loader);
/* The same, unless few are waiting and the feed may bring more. */
void learning_run_for(struct feed *feed);
void learning_stop(struct loader *loader);

#endif
