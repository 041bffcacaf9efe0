/* Renders the message in hand anew. Nothing is replaced unless its view has just been seen to
 * differ.
 */
#include "proxy/views/replace/internal.h"
#include "proxy/views/review.h"
#include "store/blob.h"
#include "store/limits.h"
#include "store/view.h"

static const struct mailbox_entry *entry_of(const struct replace_run *run)
{
	return mailbox_find(run->mailbox, run->swap.candidate.row.uid);
}

static void drop(struct replace_run *run)
{
	if (run->succeeded)
		run_record(run, STORE_STAGE_NONE, run_next);
	else
		run_continue(run, run_fail);
}

/* The others that await the same key would fare no better. */
static void wait_for_person(struct replace_run *run, struct slice cause)
{
	size_t key = run->swap.candidate.key;

	for (size_t i = run->taken; key != 0 && i < run->candidates.count; i++) {
		if (run->candidates.items[i].key == key)
			run->candidates.items[i].row.uid = 0;
	}
	run->may_prompt = false;
	error_set(&run->error, "%.*s", SLICE_ARG(cause));
	if (key != 0)
		run->mailbox->replacing.keyless_until =
			replace_time_in(run->mailbox, REPLACE_KEYLESS_INTERVAL);
	run_continue(run, key != 0 ? run_skip : run_fail_message);
}

static void on_outdated(struct replace_run *run)
{
	if (!run->succeeded)
		run_continue(run, run_fail);
	else if (run_may_replace(run))
		run_continue(run, swap_start);
	else
		run_record(run,
			   run->swap.ordered != STORE_STAGE_NONE ? STORE_STAGE_DUE
								 : STORE_STAGE_NONE,
			   run_next);
}

static void judge(struct replace_run *run)
{
	struct review_result result;

	if (run->succeeded && !review_result_unpack(buf_slice(&run->answer), &result))
		run->succeeded = error_set(&run->error, "a worker's reply is malformed");
	if (!run->succeeded) {
		run_continue(run, run_fail_message);
	} else if (result.outcome == REVIEW_LOCKED) {
		wait_for_person(run, result.cause);
	} else {
		run->swap.digest = result.digest;
		run_write(run, review_write_new(run_account(run), entry_of(run)->view, &result),
			  result.outcome == REVIEW_SAME ? drop : on_outdated);
	}
}

static void submit(struct replace_run *run, struct buf *original)
{
	struct buf args = {0};

	if (review_pack_order(run_account(run), entry_of(run)->view, run->may_prompt, &args,
			      &run->error))
		run_submit(run, JOB_REVIEW, &args, original, judge);
	else
		run_continue(run, run_fail_message);
	buf_free(&args);
}

static bool was_withheld(const struct replace_run *run)
{
	struct buf storage = {0};
	struct store_view view;
	struct error ignored;
	bool withheld = store_view_get(run_account(run)->store_user, entry_of(run)->view, &storage,
				       &view, &ignored) == STORE_FOUND &&
			view_verdict_awaits(view.verdict) == VIEW_REASON_WITHHELD;

	buf_free(&storage);
	return withheld;
}

/* A message that is still withheld, or too large to hold, has the view that it would get today. */
static void on_downloaded(struct replace_run *run)
{
	run->swap.digest_source = DIGEST_FROM_SERVER;
	if (run->succeeded) {
		submit(run, &run->answer);
	} else if (run->overflowed || was_withheld(run)) {
		run->mailbox->replacing.withheld_until =
			replace_time_in(run->mailbox, REPLACE_WITHHELD_INTERVAL);
		run_record(run, STORE_STAGE_NONE, run_next);
	} else {
		run_continue(run, run_fail_message);
	}
}

/* A large one would hold up the loop. */
static bool read_cached(const struct replace_run *run, struct buf *out)
{
	struct store_user *user = run_account(run)->store_user;
	int64_t view = entry_of(run)->view;
	struct error ignored;
	size_t size;

	return view != 0 &&
	       store_blob_size(user, view, STORE_BLOB_ORIGINAL, &size, &ignored) == STORE_FOUND &&
	       size <= STORE_STEP_BYTES &&
	       store_blob_get(user, view, STORE_BLOB_ORIGINAL, 0, size, out, &ignored) ==
		       STORE_FOUND;
}

void trial_start(struct replace_run *run)
{
	const struct mailbox_entry *entry = entry_of(run);
	struct buf original = {0};

	if (entry->expunged || (entry->state == MESSAGE_UNKNOWN && entry->view == 0)) {
		run_record(run, STORE_STAGE_NONE, run_next);
	} else if (read_cached(run, &original)) {
		run->swap.digest_source = DIGEST_FROM_CACHE;
		submit(run, &original);
	} else {
		run_download(run, run->swap.candidate.row.uid, on_downloaded);
	}
	buf_free(&original);
}
