/* A record is its kind, the size of its label, the number of its prints, the label, the prints. */
#include "crypto/compose/text/record.h"

#include "crypto/compose/short_digest.h"
#include "mime/address.h"

void record_pack_print(struct buf *out, uint64_t value)
{
	pack_u8(out, (uint8_t)(value >> 40));
	pack_u8(out, (uint8_t)(value >> 32));
	pack_u32(out, (uint32_t)value);
}

void record_pack(enum record_kind kind, struct slice label, const struct prints *prints,
		 unsigned kinds, struct buf *out)
{
	size_t count_at = 0;
	size_t count = 0;

	for (size_t i = 0; i < prints->all.count; i++) {
		if ((kinds & 1U << prints->all.items[i].kind) == 0)
			continue;
		if (count++ % UINT8_MAX == 0) {
			pack_u8(out, kind);
			pack_u8(out, (uint8_t)label.len);
			count_at = out->len;
			pack_u8(out, 0);
			buf_add(out, label);
		}
		out->data[count_at] = (char)((count - 1) % UINT8_MAX + 1);
		record_pack_print(out, prints->all.items[i].value);
	}
}

bool record_next(struct unpack *in, struct record *record_r)
{
	if (!unpack_more(in))
		return false;
	struct slice start = in->rest;

	record_r->kind = unpack_u8(in);
	size_t label_size = unpack_u8(in);
	size_t count = unpack_u8(in);

	record_r->label = unpack_raw(in, label_size);
	record_r->prints = unpack_raw(in, count * PRINT_SIZE);
	record_r->raw = slice_head(start, start.len - in->rest.len);
	return !in->failed;
}

bool record_check(struct slice records)
{
	struct unpack in = unpack_start(records);
	struct record record;

	while (record_next(&in, &record))
		continue;
	return unpack_done(&in);
}

void record_pack_recipient(struct buf *out, struct slice address)
{
	struct buf normal = {0};

	pack_u64(out,
		 short_digest_of(mime_addr_spec_normalize(&normal, address) ? buf_slice(&normal)
									    : address));
	buf_free(&normal);
}
