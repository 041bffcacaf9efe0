/*
 * What the files of a run share. A run is a chain of steps. Each ends by naming the next: with
 * run_continue(), or with one of the calls that first wait for the server, a worker or the store.
 */
#ifndef PROXY_VIEWS_REPLACE_INTERNAL_H
#define PROXY_VIEWS_REPLACE_INTERNAL_H

#include "proxy/views/replace/limits.h"
#include "proxy/views/replace/replace.h"
#include "util/digest.h"

typedef void replace_step(struct replace_run *run);
/* Gets the items of a FETCH response. */
typedef void replace_reader(struct replace_run *run, uint32_t uid, struct slice items,
			    struct imap_upstream *upstream);

/* A message that may have to be replaced. */
struct candidate {
	struct store_replacement row; /* STORE_STAGE_NONE for a stand-in that nobody has ordered */
	size_t key; /* unless 0, the same for stand-ins that await the same keys */
};

/* A message as the server lists it. */
struct listed {
	uint32_t uid;
	uint64_t size;
	struct buf date;
	struct buf flags; /* with their parentheses */
	bool compared;
};

/* The message in hand. */
struct swap {
	struct candidate candidate;
	enum store_stage ordered; /* its stage when it was taken up */
	struct digest digest;
	enum {
		DIGEST_NONE,
		DIGEST_FROM_CACHE,
		DIGEST_FROM_SERVER,
	} digest_source;
	ARRAY(struct listed) listing;
	replace_step *after_listing;
	uint32_t suspect;	 /* the UID that is being compared */
	bool has_copied;	 /* in this run */
	struct buf copied_flags; /* the old UID's at that time */
	struct error copy_refusal;
	bool is_copy_forbidden;
};

struct replace_run {
	struct mailbox *mailbox;
	struct replace_lender *lender;
	enum replace_occasion occasion;
	enum replace_progress progress;
	struct replace_report report;
	int lock;
	uint64_t deadline; /* by the loop's clock */
	bool may_prompt;
	bool has_work_left; /* for another run */
	size_t failures;

	struct buf name;
	bool is_writable;
	bool has_rights_to_check;

	ARRAY(struct candidate) candidates;
	size_t taken;
	uint32_t reprobe_from;
	uint32_t reprobe_last; /* of the probe that is under way */
	size_t reprobed;       /* how many messages that has answered for */
	struct swap swap;

	/* What it waits for, and what has come of that. */
	replace_step *step;
	struct job *job;
	struct write *write;
	uv_timer_t timer;
	replace_reader *reader;
	struct error error;
	struct buf answer; /* a worker's reply, a result's code, or a message */
	uint32_t wanted;   /* the UID that is being downloaded */
	bool is_waiting;
	bool succeeded;
	bool overflowed;
	bool is_forbidden; /* the server's refusal is one that will not pass */
};

static inline struct account *run_account(const struct replace_run *run)
{
	return run->mailbox->account;
}

static inline uint64_t replace_now(const struct mailbox *mailbox)
{
	return uv_now(mailbox->account->accounts->loop);
}

static inline uint64_t replace_time_in(const struct mailbox *mailbox, unsigned int seconds)
{
	return replace_now(mailbox) + seconds * UINT64_C(1000);
}

static inline bool run_may_replace(const struct replace_run *run)
{
	return run->is_writable && replace_is_possible(run->mailbox);
}

/* wait.c: `next` finds `succeeded`, and with it `error` or `answer`. */

void run_continue(struct replace_run *run, replace_step *next);
/* The answer is the arguments of COPYUID or MYRIGHTS, if there are any. `reader` may be NULL. */
void run_ask(struct replace_run *run, replace_reader *reader, replace_step *next,
	     const char *format, ...) __attribute__((format(printf, 4, 5)));
void run_download(struct replace_run *run, uint32_t uid, replace_step *next);
/* Takes over both buffers. */
void run_submit(struct replace_run *run, enum job_kind kind, struct buf *args, struct buf *message,
		replace_step *next);
void run_write(struct replace_run *run, struct write *write, replace_step *next);
/* Records this stage for the message in hand. */
void run_record(struct replace_run *run, enum store_stage stage, replace_step *next);
void run_sleep(struct replace_run *run, unsigned int seconds, replace_step *next);

/* run.c */

/* Follows the survey: ends the run, or asks for the mailbox. */
void run_plan(struct replace_run *run);
/* Takes up the next message, if the last step has succeeded. */
void run_next(struct replace_run *run);
/* The same whatever has become of it: the message in hand has to wait, and that is no failure. */
void run_skip(struct replace_run *run);
/* Each reports `error`. The first goes on with the next message, and the second ends the run. */
void run_fail_message(struct replace_run *run);
void run_fail(struct replace_run *run);

/* pace.c */

/* Whether the stand-ins are worth a look now. */
bool pace_allows_survey(const struct mailbox *mailbox, enum replace_occasion occasion);
void pace_end_run(struct mailbox *mailbox, bool has_failed, bool has_work_left);
void pace_set_ability(struct mailbox *mailbox, enum store_replacing ability);

/* The steps with which the other files begin. */

/* Adds the stand-ins whose wait may be over to the candidates. */
void survey_start(struct replace_run *run, const struct store_replacements *recorded);
/* Adds ordinary mail that today's probe finds not to be. */
void reprobe_start(struct replace_run *run);
void trial_start(struct replace_run *run);
void swap_start(struct replace_run *run);
void swap_resume(struct replace_run *run);
void swap_free(struct swap *swap);

#endif
