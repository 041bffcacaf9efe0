/* The jobs behind replacing a view. None needs the cache, or leaves a message. */
#include "crypto/compose/confidential.h"
#include "crypto/engine/keyring.h"
#include "proxy/jobs/job.h"
#include "proxy/jobs/rendition.h"
#include "proxy/jobs/review_format.h"

/* Whether the order's verdict gives the bytes of `now`. One that cannot be followed gives none. */
static bool was_shown(struct keyring *keyring, const struct render_order *order,
		      struct slice message, const struct digest *digest, const struct view *now)
{
	struct error ignored;
	struct view then;
	bool same;

	if (order->pinned.len == 0)
		return now->unchanged;
	if ((order->pinned_digest.len > 0 &&
	     !slice_equal(order->pinned_digest, digest_slice(digest))) ||
	    !view_render(keyring, &order->settings, message, order->pinned, &then, &ignored))
		return false;
	same = slice_equal(buf_slice(&then.bytes), buf_slice(&now->bytes));
	view_free(&then);
	return same;
}

static void reply_same(const struct view *view, struct review_result result, struct buf *reply)
{
	uint8_t fingerprint[VIEW_FINGERPRINT_SIZE];
	struct buf notes = {0};

	if (!view->unchanged) {
		view_fingerprint(buf_slice(&view->bytes), fingerprint);
		confidential_notes(view, slice_make(fingerprint, sizeof(fingerprint)), &notes);
	}
	if (!view->unchanged || view->improvable)
		result.verdict = buf_slice(&view->verdict);
	result.outcome = REVIEW_SAME;
	result.notes = buf_slice(&notes);
	review_result_pack(reply, &result);
	buf_free(&notes);
}

static bool review(struct keyring *keyring, const struct render_order *order, struct slice message,
		   struct buf *reply, struct error *error_r)
{
	struct review_result result = {.outcome = REVIEW_DIFFERS, .digest = digest_of(message)};
	struct view now;

	if (!view_render(keyring, &order->settings, message, SLICE(""), &now, error_r)) {
		result.outcome = REVIEW_LOCKED;
		result.cause = slice_of(error_r->text);
		review_result_pack(reply, &result);
		return keyring_met_lock(keyring, NULL);
	}
	if (was_shown(keyring, order, message, &result.digest, &now))
		reply_same(&now, result, reply);
	else
		review_result_pack(reply, &result);
	view_free(&now);
	return true;
}

bool job_review(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
		struct error *error_r)
{
	struct render_order order;
	bool ok;

	if (!render_order_unpack(args, &order))
		return error_set(error_r, "a worker was given a malformed job");
	keyring_forget_lock(keyring);
	keyring_forbid_prompts(keyring, order.without_prompts);
	ok = review(keyring, &order, buf_slice(message), reply, error_r);
	keyring_forbid_prompts(keyring, false);
	buf_free(message);
	return ok;
}

/* `args` holds verdicts, each by pack_bytes(). The reply has a byte for each: 1 if its key is here.
 */
bool job_await(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
	       struct error *error_r)
{
	struct unpack verdicts = unpack_start(args);
	bool come;

	(void)message;
	while (unpack_more(&verdicts)) {
		if (!view_verdict_key_has_come(keyring, unpack_bytes(&verdicts), &come, error_r))
			return false;
		pack_u8(reply, come);
	}
	return true;
}

bool job_digest(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
		struct error *error_r)
{
	struct digest digest = digest_of(buf_slice(message));

	(void)keyring;
	(void)args;
	(void)error_r;
	buf_add(reply, digest_slice(&digest));
	buf_free(message);
	return true;
}
