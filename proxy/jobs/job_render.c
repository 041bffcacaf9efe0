/* The jobs that read arriving mail: rendering a message, and learning from ordinary headers. */
#include "crypto/compose/confidential.h"
#include "crypto/engine/keyring.h"
#include "crypto/peers/sightings.h"
#include "imap/facts.h"
#include "imap/search/entry.h"
#include "proxy/jobs/job.h"
#include "proxy/jobs/rendition.h"
#include "proxy/jobs/summary.h"

#include <time.h>

/* Nobody who opens a message waits for more text than this to be indexed. */
#define MAX_INDEXED_AT_ONCE (1 * MIB)

/* The buffers behind a struct rendition. */
struct makings {
	struct buf listing;
	struct buf structure;
	struct buf facts;
	struct buf entry;
	struct buf notes;
	struct buf sightings;
	uint8_t fingerprint[VIEW_FINGERPRINT_SIZE];
};

static void summarize(const struct view *view, struct makings *makings, struct rendition *rendition)
{
	struct slice bytes = buf_slice(&view->bytes);
	struct imap_description description;

	view_fingerprint(bytes, makings->fingerprint);
	rendition->fingerprint = slice_make(makings->fingerprint, sizeof(makings->fingerprint));
	imap_describe(bytes, &description);
	summary_listing_write(&makings->listing, bytes, &description);
	summary_structure_write(&makings->structure, rendition->fingerprint, &description);
	imap_description_free(&description);
	imap_facts_build(bytes, bytes.len, &makings->facts);
	confidential_notes(view, rendition->fingerprint, &makings->notes);

	rendition->state = message_state_rendered(view->status);
	rendition->listing = buf_slice(&makings->listing);
	rendition->structure = buf_slice(&makings->structure);
	rendition->facts = buf_slice(&makings->facts);
	rendition->notes = buf_slice(&makings->notes);
}

static void makings_free(struct makings *makings)
{
	buf_free(&makings->listing);
	buf_free(&makings->structure);
	buf_free(&makings->facts);
	buf_free(&makings->entry);
	buf_free(&makings->notes);
	buf_free(&makings->sightings);
}

static void write_reply(const struct view *view, bool index, struct rendition rendition,
			struct buf *reply)
{
	struct makings makings = {0};

	rendition.state = MESSAGE_ORDINARY;
	if (!view->unchanged || view->improvable)
		rendition.verdict = buf_slice(&view->verdict);
	if (!view->unchanged)
		summarize(view, &makings, &rendition);
	if (!view->unchanged && index)
		imap_entry_build(buf_slice(&view->bytes), MAX_INDEXED_AT_ONCE, &makings.entry);
	rendition.entry = buf_slice(&makings.entry);
	peers_sightings_of_view(view, time(NULL), &makings.sightings);
	rendition.sightings = buf_slice(&makings.sightings);
	rendition_pack(reply, &rendition);
	makings_free(&makings);
}

static bool make_view(struct keyring *keyring, const struct render_order *order,
		      struct slice pinned, struct buf *message, struct view *view_r,
		      struct error *error_r)
{
	bool made;

	if (order->set_aside != VIEW_REASON_NONE && pinned.len == 0) {
		view_set_aside(&order->settings, buf_slice(message), order->set_aside, view_r);
		return true;
	}
	keyring_shun_agent(keyring, order->without_agent);
	keyring_forbid_prompts(keyring, order->without_prompts);
	made = view_render_consuming(keyring, &order->settings, buf_slice(message),
				     order->frugal ? message : NULL, pinned, view_r, error_r);
	keyring_shun_agent(keyring, false);
	keyring_forbid_prompts(keyring, false);
	return made;
}

static bool has_summary(const struct view *view, struct slice wanted)
{
	struct makings makings = {0};
	struct rendition rendition = {0};
	struct digest digest;
	bool same;

	if (view->unchanged)
		return false;
	summarize(view, &makings, &rendition);
	same = summary_digest(rendition.listing, rendition.structure, &digest) &&
	       slice_equal(digest_slice(&digest), wanted);
	makings_free(&makings);
	return same;
}

/* A status belongs to the bytes that earned it: any others are rendered as if they were new. */
static bool make_earned_view(struct keyring *keyring, struct render_order order,
			     struct buf *message, struct rendition *rendition, struct view *view_r,
			     struct error *error_r)
{
	if (view_verdict_awaits(order.pinned) == VIEW_REASON_WITHHELD) {
		rendition->followed = true;
		return make_view(keyring, &order, order.pinned, message, view_r, error_r);
	}
	if (order.pinned.len > 0 && order.pinned_summary.len > 0) {
		order.frugal = false;
		if (!make_view(keyring, &order, order.pinned, message, view_r, error_r))
			return false;
		rendition->followed = has_summary(view_r, order.pinned_summary);
		if (rendition->followed)
			return true;
		view_free(view_r);
	}
	rendition->followed = order.pinned.len > 0 &&
			      slice_equal(order.pinned_digest, digest_slice(&rendition->digest));
	return make_view(keyring, &order, rendition->followed ? order.pinned : SLICE(""), message,
			 view_r, error_r);
}

/* After a failure. A message that has been shown keeps its view, so it gets none. */
static bool stand_in_for_locked(struct keyring *keyring, const struct render_order *order,
				const struct buf *message, struct view *view_r)
{
	*view_r = (struct view){.spent = true};
	if (order->pinned.len > 0 || message->len == 0)
		return keyring_met_lock(keyring, NULL);
	return view_set_aside_locked(keyring, &order->settings, buf_slice(message), view_r);
}

bool job_render(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
		struct error *error_r)
{
	struct rendition rendition = {
		.state = MESSAGE_UNKNOWN,
		.digest = digest_of(buf_slice(message)),
		.opening = digest_of_opening(buf_slice(message)),
	};
	struct render_order order;
	struct view view;

	if (!render_order_unpack(args, &order))
		return error_set(error_r, "a worker was given a malformed job");
	keyring_forget_lock(keyring);
	if (!make_earned_view(keyring, order, message, &rendition, &view, error_r)) {
		if (!stand_in_for_locked(keyring, &order, message, &view))
			return false;
		rendition.lock = slice_of(error_r->text);
	}
	buf_free(message);
	if (view.spent)
		rendition_pack(reply, &rendition);
	else
		write_reply(&view, order.index && view.bytes.len >= order.index_from, rendition,
			    reply);
	*message = buf_take(&view.bytes);
	view_free(&view);
	return true;
}

/* `args` holds header sections, each by pack_bytes(). The reply is for peers_apply(). */
bool job_learn(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
	       struct error *error_r)
{
	struct unpack headers = unpack_start(args);

	(void)keyring;
	(void)message;
	while (unpack_more(&headers))
		peers_sightings_of_header(unpack_bytes(&headers), time(NULL), reply);
	return unpack_done(&headers) || error_set(error_r, "a worker was given a malformed job");
}
