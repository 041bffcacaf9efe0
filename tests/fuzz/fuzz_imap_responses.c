/* A server's stream: its framing, and all that the loop reads from responses, probes included. */
#include "crypto/peers/sightings.h"
#include "crypto/view/detect.h"
#include "imap/capability.h"
#include "imap/fetch_filter.h"
#include "imap/repair.h"
#include "imap/search/result.h"
#include "imap/structure.h"
#include "imap/uid_map.h"
#include "tests/fuzz/imap_stream.h"

#define MESSAGES 20

struct reading {
	struct imap_fetch_filter filter;
	struct imap_uid_map map;
};

static void filter_piece(const struct imap_piece *piece, void *context)
{
	struct imap_fetch_filter *filter = &((struct reading *)context)->filter;
	struct slice data = piece->bytes;
	size_t at;

	if (piece->kind == IMAP_PIECE_LINE) {
		imap_fetch_filter_line(filter, 1, piece->text, piece->first);
		return;
	}
	while ((at = imap_fetch_filter_data(filter, data)) != SLICE_NONE) {
		require(data.data[at] == '-');
		data = slice_skip(data, at + 1);
	}
}

static void classify(struct slice items)
{
	const struct view_settings settings = {.subject_mark = true};
	struct slice structure = {0};
	struct slice header = {0};
	struct slice prefix = {0};
	struct mime_outline outline;
	struct buf excerpt = {0};
	struct buf scratch = {0};
	struct imap_scan scan;

	imap_item_find(items, SLICE("BODYSTRUCTURE"), &structure);
	imap_item_find(items, SLICE("BODY[" VIEW_PROBE_SECTION "]<0>"), &prefix);
	imap_item_find(items, SLICE("BODY[HEADER]"), &header);
	scan = imap_scan_start(header);
	imap_scan_nstring(&scan, &scratch, &header);
	imap_structure_parse(structure, &outline);
	if (!outline.unsure)
		view_may_differ(&settings, header, &outline, slice_skip(prefix, 1));
	peers_pack_excerpt(header, &excerpt);
	buf_free(&excerpt);
	mime_outline_free(&outline);
	buf_free(&scratch);
}

static void renumber(struct imap_uid_map *map, const struct imap_response *response)
{
	struct imap_seqset set = {0};
	imap_uids uids = {0};
	struct slice value;
	uint64_t uid;

	if (imap_item_find(response->arguments, SLICE("UID"), &value) &&
	    slice_to_u64(value, UINT32_MAX, &uid))
		imap_uid_map_learn(map, response->number, (uint32_t)uid);
	if (slice_is(response->name, "EXPUNGE"))
		imap_uid_map_expunge(map, response->number);
	if (imap_seqset_parse(response->arguments, 0, &set))
		imap_uid_map_vanish(map, &set);
	imap_search_result_read(response, &set);
	imap_uid_map_resolve(map, &set, true, &uids);
	require(imap_uid_map_first_unknown(map) <= imap_uid_map_count(map));
	imap_seqset_free(&set);
	ARRAY_FREE(&uids);
}

/* At worst each byte is a quote, or each short label gets a value. */
static void repair(const struct imap_response *response)
{
	struct buf repaired = {0};

	for (unsigned int depth = imap_items_are_sound(response->arguments); depth < 3; depth++) {
		buf_clear(&repaired);
		imap_repair_fetch(response->whole, depth, &repaired);
		require(repaired.len <= 3 * response->whole.len);
	}
	buf_free(&repaired);
}

static void read_response(struct slice bytes, void *context)
{
	struct imap_response response;
	struct buf offered = {0};

	if (!imap_response_parse(bytes, &response))
		return;
	classify(response.arguments);
	repair(&response);
	renumber(&((struct reading *)context)->map, &response);
	imap_capability_filter(response.code_arguments, &offered);
	require(slice_find_char(buf_slice(&offered), ']') == SLICE_NONE);
	buf_free(&offered);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reading reading = {.filter.prefix = SLICE("paperknife-")};
	const struct stream_visitor visitor = {filter_piece, read_response, &reading};

	imap_uid_map_grow(&reading.map, MESSAGES);
	stream_check(slice_make(data, size), true, &visitor);
	imap_uid_map_free(&reading.map);
	return 0;
}
