/*
 * Answers one batch of a FETCH, in order. The server is asked for the client's items of the
 * ordinary messages, whose responses stream through, and for only its own items (flags, dates) of
 * the rendered ones, whose responses are written in between.
 */
#ifndef PROXY_IMAPD_FETCH_MERGE_H
#define PROXY_IMAPD_FETCH_MERGE_H

#include "proxy/imapd/fetch/answer.h"

/* What the server has said of one rendered message. */
struct merge_entry {
	size_t offset; /* in `served` */
	size_t len;
	size_t missing; /* how many of the items that it was asked for are yet to come */
};

/* Set the first two and zero the rest. */
struct merge {
	struct task *task;
	const struct imap_fetch_items *items;

	struct feed_batch batch;
	ARRAY(struct merge_entry) entries; /* one for each message of the batch */
	struct buf served;
	size_t asked;	      /* how many items the server is asked for, besides UID */
	size_t next;	      /* the messages before this one have been answered */
	size_t streamed;      /* the ordinary ones before this one have begun, or never will */
	size_t last_found;    /* where the previous response belonged */
	bool awaits_rendered; /* the command about the rendered ones is under way */
	bool awaits_ordinary; /* the one about the ordinary ones is */
	struct answer answer;
	struct buf refusal; /* the first "NO ..." or "BAD ..." of any batch */
	bool expunged;	    /* some message was left out because it is gone */
};

/* Sends the batch's commands. The batch must stay valid until merge_run() returns true. */
void merge_start(struct merge *merge, struct feed_batch batch);
/* Writes what can be written. Returns whether the batch is done; true if there is none. */
bool merge_run(struct merge *merge);

/* For the task's operations of the same names. */
enum task_route merge_route(struct merge *merge, uint32_t uid);
bool merge_response(struct merge *merge, const struct imap_response *response);

void merge_free(struct merge *merge);

#endif
