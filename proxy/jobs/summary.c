/* Packing summaries. A column in an unknown form counts as missing, and is made again. */
#include "proxy/jobs/summary.h"

#include "util/pack.h"

#define SUMMARY_VERSION 1

void summary_listing_write(struct buf *out, struct slice view,
			   const struct imap_description *description)
{
	pack_u8(out, SUMMARY_VERSION);
	pack_u32(out, (uint32_t)view.len);
	buf_add(out, slice_head(view, imap_index_get(buf_slice(&description->index), 0).body));
}

void summary_structure_write(struct buf *out, struct slice fingerprint,
			     const struct imap_description *description)
{
	pack_u8(out, SUMMARY_VERSION);
	pack_bytes(out, fingerprint);
	pack_bytes(out, buf_slice(&description->index));
	pack_bytes(out, buf_slice(&description->envelope));
	pack_bytes(out, buf_slice(&description->body));
	pack_bytes(out, buf_slice(&description->bodystructure));
	pack_bytes(out, buf_slice(&description->preview));
}

bool summary_listing_read(struct slice column, struct summary_listing *listing_r)
{
	struct unpack in = unpack_start(column);

	if (unpack_u8(&in) != SUMMARY_VERSION)
		return false;
	listing_r->size = unpack_u32(&in);
	listing_r->header = in.rest;
	return !in.failed;
}

bool summary_structure_read(struct slice column, struct summary_structure *structure_r)
{
	struct unpack in = unpack_start(column);

	if (unpack_u8(&in) != SUMMARY_VERSION)
		return false;
	structure_r->fingerprint = unpack_bytes(&in);
	structure_r->index = unpack_bytes(&in);
	structure_r->envelope = unpack_bytes(&in);
	structure_r->body = unpack_bytes(&in);
	structure_r->bodystructure = unpack_bytes(&in);
	structure_r->preview = unpack_bytes(&in);
	return unpack_done(&in);
}

/* The fingerprint ignores some fields and final line ends, which header and size make up for. */
bool summary_digest(struct slice listing, struct slice structure, struct digest *digest_r)
{
	struct summary_listing listed;
	struct summary_structure described;
	struct buf whole = {0};

	if (!summary_listing_read(listing, &listed) ||
	    !summary_structure_read(structure, &described))
		return false;
	pack_u32(&whole, listed.size);
	pack_bytes(&whole, listed.header);
	pack_bytes(&whole, described.fingerprint);
	*digest_r = digest_of(buf_slice(&whole));
	buf_free(&whole);
	return true;
}
