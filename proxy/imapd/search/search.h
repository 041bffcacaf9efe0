/*
 * SEARCH, SORT and THREAD over a mailbox that holds rendered mail. Private to this folder.
 *
 * The server must not learn which rendered messages match. So all that is asked of it follows from
 * the client's command and the server's own answers, and never from what was found here.
 */
#ifndef PROXY_IMAPD_SEARCH_SEARCH_H
#define PROXY_IMAPD_SEARCH_SEARCH_H

#include "imap/search/plan.h"
#include "imap/search/request.h"
#include "proxy/imapd/offload.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/supply.h"
#include "proxy/views/bundle.h"
#include "proxy/views/index.h"

/* In the order in which they run. */
enum search_phase {
	SEARCH_CONVERTING_TERMS,
	SEARCH_ASKING_OF_RENDERED, /* the queries that hold for any message */
	SEARCH_FINDING_CANDIDATES,
	SEARCH_ASKING_OF_ORDINARY,
	SEARCH_INDEXING, /* the candidates that have not been examined */
	SEARCH_ASKING_THE_INDEX,
	SEARCH_MATCHING,
	SEARCH_OFFERING_RELAY,
	SEARCH_FETCHING_FACTS,
	SEARCH_FETCHING_NUMBERS, /* INTERNALDATE and MODSEQ */
	SEARCH_ANSWERING,
	SEARCH_PHASE_COUNT,
};

/* A message that matches. */
struct search_hit {
	uint32_t uid;
	struct buf facts; /* trimmed; empty unless the order needs them and they are known */
	int64_t arrival;
	uint64_t modseq;
};

typedef ARRAY(struct search_hit) search_hits;

struct search {
	struct task task;
	struct imap_search_request request;
	enum search_phase phase;
	size_t cursor;	 /* how far the phase has got */
	bool waiting;	 /* for the server or for `job` */
	struct job *job; /* or NULL */

	/* Sequence numbers in the plans are those of the start: expunges may come while loading. */
	struct imap_uid_map numbering;
	struct imap_plan rendered_plan;
	struct imap_plan ordinary_plan; /* unused if the program needs no content */
	struct imap_query *query;	/* the one that the server is working on, or NULL */

	imap_uids candidates; /* the messages that the server's answers leave possible */
	bool met_rendered;
	bool met_undated;
	struct index_query *index; /* or NULL */
	struct feed_batch batch;
	struct bundle views; /* of the batch, on their way to a worker */
	bool is_bundling;
	search_hits hits;	  /* ascending */
	struct offload *ordering; /* has the hits while a thread orders them; or NULL */

	/* Ordinary mail's headers on their way to a worker. */
	struct buf headers;
	imap_uids header_uids;

	struct error failure; /* why the answer lacks messages; empty if it does not */
};

/* Each does some of a phase's work, and returns whether the phase is over. */
typedef bool search_step(struct search *search);

/* ask.c */
search_step search_convert_terms;
search_step search_ask_of_rendered;
search_step search_ask_of_ordinary;
/* Takes a response if it answers the query. */
bool search_take_answer(struct search *search, const struct imap_response *response);

/* index.c */
search_step search_index_new_mail;
search_step search_ask_the_index;

/* match.c */
search_step search_find_candidates;
search_step search_match;
/* Where the next stretch of `count` messages ends, before the loop serves others. */
size_t search_turn_end(const struct search *search, size_t count);
/* Whether the cursor has reached `count`. If not, the search runs again soon. */
bool search_is_through(struct search *search, size_t count);
/* Notes why the feed, which has ended, has left messages out, if it has. */
void search_take_failure(struct search *search);

/* details.c */
search_step search_fetch_facts;
search_step search_fetch_numbers;
/* Records what a FETCH response tells, and takes it unless it has news for the client. */
bool search_take_details(struct search *search, const struct imap_response *response);

/* answer.c */
search_step search_answer;
void search_hits_free(search_hits *hits);

/* search.c */

static inline bool search_needs(const struct search *search, unsigned needs)
{
	return (imap_program_needs(&search->request.program) & needs) != 0;
}

static inline struct selection *search_selection(const struct search *search)
{
	return task_selection(&search->task);
}

/* These make the search wait. The command's text and the job's buffers are taken over. */
void search_send(struct search *search, struct buf *text, imap_upstream_done *done);
void search_submit(struct search *search, struct job_request *request);
/* For a job's callback, first. If the job failed, it ends the task and returns false. */
bool search_job_ended(struct search *search, const struct job_result *result);

/* Empties "$" if the command has SAVE, as any result but BAD does (RFC 9051 6.4.4.1). */
void search_forget_saved(struct search *search);
/* Ends the task with NO [UNAVAILABLE]. */
void search_fail(struct search *search, const char *cause);

#endif
