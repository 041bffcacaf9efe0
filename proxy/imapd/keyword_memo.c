/* The memo's form: a version, the unstamped set, and then each stamp's MODSEQ and set. */
#include "proxy/imapd/keyword_memo.h"

#include "util/pack.h"

#define VERSION 1

static void unpack_set(struct unpack *in, struct imap_seqset *set)
{
	for (uint32_t left = unpack_u32(in); left > 0 && !in->failed; left--) {
		uint32_t first = unpack_u32(in);
		uint32_t last = unpack_u32(in);

		if (first <= last)
			imap_seqset_add_range(set, first, last);
	}
}

static void pack_set(struct buf *out, const struct imap_seqset *set)
{
	const struct imap_range *ranges = set->ranges.items;
	size_t count = MIN_OF(set->ranges.count, KEYWORD_MEMO_RANGES);
	size_t joined = set->ranges.count - count;

	pack_u32(out, (uint32_t)count);
	for (size_t i = 0; i < count; i++) {
		pack_u32(out, ranges[i == 0 ? 0 : joined + i].first);
		pack_u32(out, ranges[joined + i].last);
	}
}

void keyword_memo_read(struct slice bytes, struct keyword_memo *memo_r)
{
	struct unpack in = unpack_start(bytes);

	*memo_r = (struct keyword_memo){0};
	if (unpack_u8(&in) != VERSION)
		return;
	unpack_set(&in, &memo_r->unstamped);
	for (; unpack_more(&in) && memo_r->count < KEYWORD_MEMO_STAMPS; memo_r->count++) {
		memo_r->stamps[memo_r->count].modseq = unpack_u64(&in);
		unpack_set(&in, &memo_r->stamps[memo_r->count].uids);
	}
	if (!unpack_done(&in))
		keyword_memo_free(memo_r);
}

void keyword_memo_write(const struct keyword_memo *memo, struct buf *out)
{
	if (imap_seqset_is_empty(&memo->unstamped) && memo->count == 0)
		return;
	pack_u8(out, VERSION);
	pack_set(out, &memo->unstamped);
	for (size_t i = 0; i < memo->count; i++) {
		pack_u64(out, memo->stamps[i].modseq);
		pack_set(out, &memo->stamps[i].uids);
	}
}

void keyword_memo_free(struct keyword_memo *memo)
{
	imap_seqset_free(&memo->unstamped);
	for (size_t i = 0; i < memo->count; i++)
		imap_seqset_free(&memo->stamps[i].uids);
	memo->count = 0;
}

void keyword_memo_stamp(struct keyword_memo *memo, uint64_t modseq, const struct imap_seqset *uids)
{
	struct keyword_stamp *stamps = memo->stamps;

	if (memo->count == 0 || stamps[memo->count - 1].modseq < modseq) {
		if (memo->count == KEYWORD_MEMO_STAMPS) {
			imap_seqset_add_all(&stamps[1].uids, &stamps[0].uids);
			imap_seqset_free(&stamps[0].uids);
			memmove(stamps, stamps + 1, --memo->count * sizeof(*stamps));
		}
		stamps[memo->count++] = (struct keyword_stamp){.modseq = modseq};
	}
	imap_seqset_add_all(&stamps[memo->count - 1].uids, uids);
}
