/* Renditions between worker and loop. */
#include "proxy/jobs/rendition.h"

#include "imap/facts.h"
#include "imap/scan.h"
#include "imap/search/entry.h"
#include "proxy/jobs/summary.h"
#include "util/pack.h"

void render_order_pack(struct buf *out, const struct render_order *order)
{
	view_settings_pack(out, &order->settings);
	pack_u8(out, order->frugal);
	pack_u8(out, order->without_agent);
	pack_u8(out, order->index);
	pack_u32(out, (uint32_t)order->index_from);
	pack_u8(out, order->without_prompts);
	pack_u8(out, (uint8_t)order->set_aside);
	pack_bytes(out, order->pinned);
	pack_bytes(out, order->pinned_digest);
	pack_bytes(out, order->pinned_summary);
}

bool render_order_unpack(struct slice packed, struct render_order *order_r)
{
	struct unpack in = unpack_start(packed);

	view_settings_unpack(&in, &order_r->settings);
	order_r->frugal = unpack_u8(&in) != 0;
	order_r->without_agent = unpack_u8(&in) != 0;
	order_r->index = unpack_u8(&in) != 0;
	order_r->index_from = unpack_u32(&in);
	order_r->without_prompts = unpack_u8(&in) != 0;
	order_r->set_aside = unpack_u8(&in);
	order_r->pinned = unpack_bytes(&in);
	order_r->pinned_digest = unpack_bytes(&in);
	order_r->pinned_summary = unpack_bytes(&in);
	return unpack_done(&in) && order_r->set_aside < VIEW_REASON_COUNT;
}

void rendition_pack(struct buf *out, const struct rendition *rendition)
{
	pack_u8(out, rendition->state);
	pack_bytes(out, rendition->verdict);
	pack_bytes(out, rendition->listing);
	pack_bytes(out, rendition->structure);
	pack_bytes(out, rendition->facts);
	pack_bytes(out, rendition->fingerprint);
	pack_bytes(out, rendition->entry);
	buf_add(out, digest_slice(&rendition->digest));
	buf_add(out, digest_slice(&rendition->opening));
	pack_u8(out, rendition->followed);
	pack_bytes(out, rendition->lock);
	pack_bytes(out, rendition->notes);
	pack_bytes(out, rendition->sightings);
}

static bool is_one_value(struct slice text)
{
	struct imap_scan scan = imap_scan_start(text);
	struct slice value;

	return imap_scan_value(&scan, &value) && scan.rest.len == 0;
}

static bool summary_fits(const struct rendition *rendition, struct slice view)
{
	struct summary_listing listing;
	struct summary_structure structure;
	struct imap_facts facts;
	struct imap_entry entry;

	return summary_listing_read(rendition->listing, &listing) &&
	       summary_structure_read(rendition->structure, &structure) &&
	       imap_facts_read(rendition->facts, &facts) && listing.size == view.len &&
	       slice_starts_with(view, listing.header) &&
	       imap_index_check(structure.index, view.len) && is_one_value(structure.envelope) &&
	       is_one_value(structure.body) && is_one_value(structure.bodystructure) &&
	       is_one_value(structure.preview) &&
	       (rendition->entry.len == 0 || imap_entry_read(rendition->entry, &entry));
}

bool rendition_unpack(struct slice packed, struct slice view, struct rendition *rendition_r)
{
	struct unpack in = unpack_start(packed);

	rendition_r->state = unpack_u8(&in);
	rendition_r->verdict = unpack_bytes(&in);
	rendition_r->listing = unpack_bytes(&in);
	rendition_r->structure = unpack_bytes(&in);
	rendition_r->facts = unpack_bytes(&in);
	rendition_r->fingerprint = unpack_bytes(&in);
	rendition_r->entry = unpack_bytes(&in);
	rendition_r->digest = digest_from(unpack_raw(&in, DIGEST_SIZE));
	rendition_r->opening = digest_from(unpack_raw(&in, DIGEST_SIZE));
	rendition_r->followed = unpack_u8(&in) != 0;
	rendition_r->lock = unpack_bytes(&in);
	rendition_r->notes = unpack_bytes(&in);
	rendition_r->sightings = unpack_bytes(&in);
	return unpack_done(&in) &&
	       (rendition_r->state < MESSAGE_RENDERED ||
		(message_is_rendered(rendition_r->state) && summary_fits(rendition_r, view)));
}
