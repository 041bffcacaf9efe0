/* Rendering originals anew, and keeping what comes of it. */
#include "proxy/views/review.h"

#include "proxy/jobs/rendition.h"
#include "proxy/views/outgoing/lookup.h"
#include "store/blob.h"
#include "store/note.h"
#include "store/view.h"

struct review {
	struct account *account;
	struct keyring *keyring;
	store_places places; /* and then the hints */
	size_t first_hint;
	struct review_findings *findings;
	size_t jobs;
	size_t writes;
	struct error error; /* its text is empty until something fails */
};

/* One view under review. */
struct trial {
	struct review *review;
	struct store_place place;
	bool is_hint;
};

struct result_write {
	struct write write;
	int64_t view;
	bool differs;
	struct buf verdict;
	struct buf notes;
};

bool review_pack_order(struct account *account, int64_t id, bool may_prompt, struct buf *out,
		       struct error *error_r)
{
	struct render_order order = {.settings = account->user->view,
				     .without_prompts = !may_prompt};
	struct store_view view = {0};
	struct buf storage = {0};
	bool read = id == 0 || store_view_get(account->store_user, id, &storage, &view, error_r) !=
				       STORE_FAILED;

	order.pinned = view.verdict;
	if (view.has_source)
		order.pinned_digest = digest_slice(&view.source.digest);
	render_order_pack(out, &order);
	buf_free(&storage);
	return read;
}

/* The view may have gone meanwhile, and must not come back. */
static bool put_verdict(const struct result_write *own, struct store_user *user,
			struct error *error_r)
{
	struct buf storage = {0};
	struct store_view view;
	enum store_result found = store_view_get(user, own->view, &storage, &view, error_r);
	bool written = found != STORE_FAILED;

	if (found == STORE_FOUND && !slice_equal(view.verdict, buf_slice(&own->verdict))) {
		view.verdict = buf_slice(&own->verdict);
		written = lookup_remember(user, buf_slice(&own->notes), error_r) &&
			  store_view_put(user, &view, SLICE(""), error_r);
	}
	buf_free(&storage);
	return written;
}

static bool run_result(struct write *write, struct store_user *user, struct error *error_r)
{
	struct result_write *own = (struct result_write *)write;

	if (own->differs)
		return store_view_retire(user, own->view, error_r);
	return store_note_end(
		user, store_note_begin(user, error_r) && put_verdict(own, user, error_r), error_r);
}

static void free_result(struct write *write, const struct error *failure)
{
	(void)failure;
	buf_free(&((struct result_write *)write)->verdict);
	buf_free(&((struct result_write *)write)->notes);
}

struct write *review_write_new(struct account *account, int64_t view,
			       const struct review_result *result)
{
	static const struct write_ops ops = {"keep a verdict", run_result, free_result, false};
	struct result_write *own = write_new(account, &ops, sizeof(*own));

	own->view = view;
	own->differs = result->outcome == REVIEW_DIFFERS;
	buf_add(&own->verdict, result->verdict);
	buf_add(&own->notes, result->notes);
	return &own->write;
}

static bool has_failed(const struct review *review)
{
	return review->error.text[0] != '\0';
}

static void on_written(void *context, const struct error *failure)
{
	struct review *review = context;

	review->writes--;
	if (failure != NULL)
		review->error = *failure;
}

static void conclude(const struct trial *trial, const struct review_result *result,
		     store_places *if_differs)
{
	struct review *review = trial->review;
	struct write *write = review_write_new(review->account, trial->place.view, result);

	if (result->outcome == REVIEW_DIFFERS && !trial->is_hint)
		*ARRAY_PUSH(if_differs) = trial->place;
	review->writes++;
	write->lazy = true;
	write_submit(write, on_written, review);
}

static void on_reviewed(void *context, struct job_result *job)
{
	struct trial *trial = context;
	struct review *review = trial->review;
	struct review_result result;

	review->jobs--;
	if (job->outcome == JOB_FAILED)
		review->error = job->error;
	else if (job->outcome != JOB_DONE || !review_result_unpack(buf_slice(&job->reply), &result))
		log_warning("UID %u keeps its view, since it cannot be rendered", trial->place.uid);
	else if (result.outcome == REVIEW_LOCKED)
		error_set(&review->error, "%.*s", SLICE_ARG(result.cause));
	else
		conclude(trial, &result, &review->findings->outdated);
	free(trial);
}

static void submit(const struct trial *trial, struct buf *original)
{
	struct review *review = trial->review;
	struct job_request request = {.kind = JOB_REVIEW, .done = on_reviewed};

	if (review_pack_order(review->account, trial->place.view, true, &request.args,
			      &review->error)) {
		request.message = buf_take(original);
		request.context = memcpy(xmalloc(sizeof(*trial)), trial, sizeof(*trial));
		review->jobs++;
		account_submit(review->account, &request);
	}
	buf_free(&request.args);
}

/* Without the original, the verdict has to tell whether a key that it missed has come. */
static void start_trial(struct review *review, size_t index)
{
	const struct trial trial = {review, review->places.items[index],
				    index >= review->first_hint};
	struct account *account = review->account;
	enum store_result cached = STORE_FAILED;
	struct buf original = {0};
	struct buf storage = {0};
	struct store_view view;

	if (store_view_get(account->store_user, trial.place.view, &storage, &view,
			   &review->error) == STORE_FOUND &&
	    view.verdict.len > 0)
		cached = store_blob_get(account->store_user, view.id, STORE_BLOB_ORIGINAL, 0,
					SIZE_MAX, &original, &review->error);
	if (cached == STORE_FOUND)
		submit(&trial, &original);
	else if (cached == STORE_MISSING &&
		 view_verdict_outdated(review->keyring, &account->user->view, view.verdict))
		conclude(&trial, &(struct review_result){.outcome = REVIEW_DIFFERS},
			 &review->findings->doubtful);
	buf_free(&original);
	buf_free(&storage);
}

static bool add_place(const struct store_place *place, void *context)
{
	if (place->view != 0)
		*ARRAY_PUSH(&((struct review *)context)->places) = *place;
	return true;
}

bool review_mailbox(struct account *account, struct keyring *keyring,
		    const struct store_mailbox *mailbox, struct slice name,
		    struct review_findings *findings, struct error *error_r)
{
	struct review review = {.account = account, .keyring = keyring, .findings = findings};
	uv_loop_t *loop = account->accounts->loop;
	struct progress progress;

	store_place_each(account->store_user, mailbox, 1, UINT32_MAX, add_place, &review,
			 &review.error);
	review.first_hint = review.places.count;
	store_hint_each(account->store_user, mailbox, 1, UINT32_MAX, add_place, &review,
			&review.error);
	progress_begin(&progress, "views", "checking %.*s", SLICE_ARG(name));
	for (size_t i = 0; i < review.places.count && !has_failed(&review); i++) {
		progress_set(&progress, i, review.places.count);
		/* A job's deadline counts from the loop's clock, which stands between runs. */
		uv_update_time(loop);
		start_trial(&review, i);
		while (review.jobs > account->config->workers)
			uv_run(loop, UV_RUN_ONCE);
	}
	while (review.jobs + review.writes > 0)
		uv_run(loop, UV_RUN_ONCE);
	progress_end(&progress);
	ARRAY_FREE(&review.places);
	*error_r = review.error;
	return !has_failed(&review);
}
