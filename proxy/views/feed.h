/*
 * A feed makes one command's messages ready and hands them over in order, a batch at a time. It
 * works ahead within a bounded amount of memory, and shares that work with the account's other
 * feeds. It knows no session: its owner lends it a source, which is a way to ask the server.
 */
#ifndef PROXY_VIEWS_FEED_H
#define PROXY_VIEWS_FEED_H

#include "imap/fetch_items.h"
#include "proxy/upstream/imap.h"
#include "proxy/views/mailbox.h"
#include "store/summary.h"

struct feed;
struct feed_ask;
struct feed_source;
struct index_query;

/* None of these may call the feed. */
struct feed_source_ops {
	/*
	 * Sends a FETCH of `items` for the messages, whose UIDs ascend. Its responses go to
	 * feed_expect() and feed_take(), and its result to feed_ask_ended().
	 */
	void (*ask)(struct feed_source *source, struct feed_ask *ask, const imap_uids *uids,
		    const char *items);
	/*
	 * As imap_upstream_try(), with a FETCH of `items` for a message that is not among `uids`:
	 * if possible, one that the server has sent before. False if there is no other message.
	 */
	bool (*try_another)(struct feed_source *source, struct feed_ask *ask, const imap_uids *uids,
			    const char *items);
	/* Whether the message is still there, as far as this connection has heard. */
	bool (*has)(struct feed_source *source, uint32_t uid);
	/* Whether the connection is not being read, for a reason that is not the feed's. */
	bool (*is_stalled)(struct feed_source *source);
	/* Has feed_run() called from the loop soon. */
	void (*wake)(struct feed_source *source);
};

struct feed_source {
	const struct feed_source_ops *ops;
	const void *connection; /* the same for sources whose commands wait behind each other */
	bool has_aliases;	/* the server knows X-GM-MSGID */
};

/*
 * In order of precedence. For the last two nobody waits: they never have a passphrase asked for,
 * and leave mail that lacks its key unopened, so that the key may come before any stand-in.
 */
enum feed_purpose {
	FEED_FOR_CLIENT,
	FEED_FOR_SYNC,	     /* the command; it leaves mail unopened whose key stays locked */
	FEED_FOR_ARRIVALS,   /* on a client's connection: a large message counts as gone */
	FEED_FOR_BACKGROUND, /* it rests while any client waits for mail */
};

/* All zeroes asks only for each message's state. */
struct feed_needs {
	enum feed_purpose purpose;
	unsigned
		columns; /* STORE_MASK()s; with STORE_FACTS, ordinary mail brings any that it has */
	bool view;
	/* Unless NULL, only as much of each view as these items need. They outlive the feed. */
	const struct imap_fetch_items *items;
	/* By the feed's end each view is in the search index, if the user has one. Not with
	 * `items`. */
	bool index;
	/* Unless NULL, neither of those holds for the views that this covers. It outlives the feed.
	 */
	const struct index_query *answered;
	/* How many messages the client seems to be going through, if more than the feed has. */
	size_t extent;
};

enum loaded_outcome {
	LOADED_ORDINARY,
	LOADED_RENDERED, /* it has all that was asked for */
	LOADED_GONE,	 /* it has been expunged */
	LOADED_FAILED,	 /* for now: see feed_failure() */
};

struct loaded {
	uint32_t uid;
	enum loaded_outcome outcome;
	uint8_t state;
	int64_t view_id;
	struct slice columns[STORE_COLUMN_COUNT];
	bool has_view;
	struct slice view;
	size_t view_offset; /* of that slice within the whole view; 0 without `items` */
};

struct feed_batch {
	const struct loaded *messages;
	size_t count;
};

enum feed_step {
	FEED_WAIT, /* the source will be woken */
	FEED_BATCH,
	FEED_END,
};

/* Takes over `uids`, in which none repeats. The source must outlive the feed. */
struct feed *feed_new(struct mailbox *mailbox, struct feed_source *source, imap_uids *uids,
		      const struct feed_needs *needs);
/* Work that no other feed waits for stops. Its asks become invalid. NULL is allowed. */
void feed_free(struct feed *feed);

/* Keeps the work ahead going. Only this and feed_next() ask the server anything new. */
void feed_run(struct feed *feed);
/* A batch is never empty, and stays valid until the next call. */
enum feed_step feed_next(struct feed *feed, struct feed_batch *batch_r);
/*
 * In place of feed_next(), for a feed that only reads ahead for others: lets go of its first
 * `count` messages. None of its asks may be under way.
 */
void feed_pass(struct feed *feed, size_t count);

/* Whether it rests for the sake of clients. It is woken each second. */
bool feed_is_yielding(const struct feed *feed);

/* The cause of the first LOADED_FAILED, for "NO [UNAVAILABLE]"; NULL if there was none. */
const char *feed_failure(const struct feed *feed);

/*
 * A FETCH response about the message begins. Returns the longest literal to gather of it, or 0 if
 * the feed does not await it.
 */
size_t feed_expect(struct feed *feed, uint32_t uid);
/* Whether the server has to wait for the workers. The source is woken when that is over. */
bool feed_is_swamped(const struct feed *feed);
/* Takes the items of an awaited response, from within the `response` callback of `upstream`. */
void feed_take(struct feed *feed, uint32_t uid, struct slice items, struct imap_upstream *upstream);
/* Whether any ask is under way. */
bool feed_is_asking(const struct feed *feed);
/* For `try_another`: a UID of the map that is not among `uids`, or 0. */
uint32_t feed_choose_control(const struct feed *feed, const struct imap_uid_map *map,
			     const imap_uids *uids);
/* Frees the ask. It may ask again for some of its messages. */
void feed_ask_ended(struct feed_ask *ask, const struct imap_response *result);

#endif
