/* Rendering cached originals anew, and comparing. */
#include "proxy/views/review.h"

#include "proxy/jobs/rendition.h"
#include "proxy/jobs/summary.h"
#include "proxy/views/outgoing/lookup.h"
#include "store/blob.h"
#include "store/note.h"
#include "store/summary.h"
#include "store/view.h"

struct review {
	struct account *account;
	struct keyring *keyring;
	store_places places; /* and then the hints */
	size_t first_hint;
	store_places *outdated;
	size_t jobs;
	size_t writes;
	struct error error; /* its text is empty until something fails */
};

/* One view under review. */
struct trial {
	struct write write;
	struct review *review;
	struct store_place place;
	struct store_view view;
	struct buf storage;
	struct buf reply;
	struct rendition rendition; /* points into `reply` */
	bool is_hint;
	bool differs;
};

static bool has_failed(const struct review *review)
{
	return review->error.text[0] != '\0';
}

/* The view may have gone meanwhile, and must not come back. */
static bool run_trial(struct write *write, struct store_user *user, struct error *error_r)
{
	struct trial *trial = (struct trial *)write;
	struct store_view view = trial->view;
	enum store_result wanted;

	if (trial->differs)
		return store_view_retire(user, view.id, error_r);
	if (trial->reply.len == 0 || slice_equal(view.verdict, trial->rendition.verdict))
		return true;
	view.verdict = trial->rendition.verdict;
	if (!store_note_begin(user, error_r))
		return store_note_end(user, false, error_r);
	wanted = store_place_find_view(user, view.id, error_r);
	return store_note_end(user,
			      wanted == STORE_MISSING ||
				      (wanted == STORE_FOUND &&
				       lookup_remember(user, trial->rendition.notes, error_r) &&
				       store_view_put(user, &view, SLICE(""), error_r)),
			      error_r);
}

static void on_trial_written(struct write *write, const struct error *failure)
{
	struct trial *trial = (struct trial *)write;

	trial->review->writes--;
	if (failure != NULL)
		trial->review->error = *failure;
	else if (trial->differs && !trial->is_hint)
		*ARRAY_PUSH(trial->review->outdated) = trial->place;
	buf_free(&trial->storage);
	buf_free(&trial->reply);
}

static void conclude(struct trial *trial)
{
	trial->review->writes++;
	trial->write.lazy = true;
	write_submit(&trial->write, NULL, NULL);
}

static bool differs(struct trial *trial)
{
	const struct rendition *now = &trial->rendition;
	struct review *review = trial->review;
	struct store_user *user = review->account->store_user;
	struct buf listing = {0};
	struct buf structure = {0};
	struct digest before;
	struct digest after;
	bool same =
		trial->view.state == now->state &&
		(now->state == MESSAGE_ORDINARY ||
		 (store_column_get(user, trial->view.id, STORE_LISTING, &listing, &review->error) &&
		  store_column_get(user, trial->view.id, STORE_STRUCTURE, &structure,
				   &review->error) &&
		  summary_digest(buf_slice(&listing), buf_slice(&structure), &before) &&
		  summary_digest(now->listing, now->structure, &after) &&
		  digest_equal(&before, &after)));

	buf_free(&listing);
	buf_free(&structure);
	return !same && !has_failed(review);
}

static void on_rendered(void *context, struct job_result *result)
{
	struct trial *trial = context;

	trial->review->jobs--;
	if (result->outcome == JOB_DONE &&
	    rendition_unpack(buf_slice(&result->reply), buf_slice(&result->message),
			     &trial->rendition)) {
		trial->differs = differs(trial);
		if (!has_failed(trial->review))
			trial->reply = buf_take(&result->reply);
	} else if (result->outcome == JOB_FAILED) {
		trial->review->error = result->error;
	} else {
		log_warning("UID %u keeps its view, since it cannot be rendered", trial->place.uid);
	}
	conclude(trial);
}

/* Without the original, the verdict has to tell whether a key that it missed has come. */
static void start_trial(struct review *review, const struct store_place *place)
{
	static const struct write_ops ops = {NULL, run_trial, on_trial_written, false};
	struct account *account = review->account;
	struct trial *trial = write_new(account, &ops, sizeof(*trial));
	struct job_request request = {.kind = JOB_RENDER, .done = on_rendered, .context = trial};
	enum store_result original = STORE_FAILED;

	trial->review = review;
	trial->place = *place;
	trial->is_hint = place >= review->places.items + review->first_hint;
	if (store_view_get(account->store_user, place->view, &trial->storage, &trial->view,
			   &review->error) == STORE_FOUND &&
	    trial->view.verdict.len > 0)
		original = store_blob_get(account->store_user, place->view, STORE_BLOB_ORIGINAL, 0,
					  SIZE_MAX, &request.message, &review->error);
	if (original == STORE_FOUND) {
		render_order_pack(&request.args,
				  &(struct render_order){.settings = account->user->view});
		review->jobs++;
		account_submit(account, &request);
		return;
	}
	trial->differs =
		original == STORE_MISSING &&
		view_verdict_outdated(review->keyring, &account->user->view, trial->view.verdict);
	buf_free(&request.message);
	conclude(trial);
}

static bool add_place(const struct store_place *place, void *context)
{
	if (place->view != 0)
		*ARRAY_PUSH(&((struct review *)context)->places) = *place;
	return true;
}

bool review_mailbox(struct account *account, struct keyring *keyring,
		    const struct store_mailbox *mailbox, store_places *outdated,
		    struct error *error_r)
{
	struct review review = {.account = account, .keyring = keyring, .outdated = outdated};
	uv_loop_t *loop = account->accounts->loop;

	store_place_each(account->store_user, mailbox, 1, UINT32_MAX, add_place, &review,
			 &review.error);
	review.first_hint = review.places.count;
	store_hint_each(account->store_user, mailbox, 1, UINT32_MAX, add_place, &review,
			&review.error);
	for (size_t i = 0; i < review.places.count && !has_failed(&review); i++) {
		/* A job's deadline counts from the loop's clock, which stands between runs. */
		uv_update_time(loop);
		start_trial(&review, &review.places.items[i]);
		while (review.jobs > account->config->workers)
			uv_run(loop, UV_RUN_ONCE);
	}
	while (review.jobs + review.writes > 0)
		uv_run(loop, UV_RUN_ONCE);
	ARRAY_FREE(&review.places);
	*error_r = review.error;
	return !has_failed(&review);
}
