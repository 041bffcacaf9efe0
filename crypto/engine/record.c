/* Key records: keeping a set of them, and their stored form. */
#include "crypto/engine/record.h"

#include "util/pack.h"

struct key_record *key_records_find(const struct key_records *records, enum key_kind kind,
				    struct slice id)
{
	for (size_t i = 0; i < records->list.count; i++) {
		struct key_record *record = &records->list.items[i];

		if (record->kind == kind && slice_equal(buf_slice(&record->id), id))
			return record;
	}
	return NULL;
}

void key_records_put(struct key_records *records, struct key_record *record)
{
	struct key_record *place = key_records_find(records, record->kind, buf_slice(&record->id));

	if (place != NULL)
		key_record_free(place);
	else
		place = ARRAY_PUSH(&records->list);
	*place = *record;
	*record = (struct key_record){0};
}

void key_records_free(struct key_records *records)
{
	for (size_t i = 0; i < records->list.count; i++)
		key_record_free(&records->list.items[i]);
	ARRAY_FREE(&records->list);
}

void key_record_free(struct key_record *record)
{
	buf_free(&record->id);
	buf_free(&record->names);
	buf_free(&record->data);
}

void key_record_add_name(struct key_record *record, struct slice name)
{
	buf_add(&record->names, name);
	buf_add_char(&record->names, '\n');
}

void key_record_add_addresses(struct key_record *record, const struct address_names *addresses)
{
	for (size_t i = 0; i < addresses->list.count; i++)
		key_record_add_name(record, slice_of(addresses->list.items[i]));
}

bool key_record_has_name(const struct key_record *record, struct slice name)
{
	struct slice rest = buf_slice(&record->names), line;

	while (slice_next_token(&rest, '\n', &line)) {
		if (slice_equal_nocase(line, name))
			return true;
	}
	return false;
}

void key_record_pack(struct buf *out, const struct key_record *record)
{
	pack_u8(out, (uint8_t)record->kind);
	pack_u8(out, record->secret);
	pack_bytes(out, buf_slice(&record->id));
	pack_bytes(out, buf_slice(&record->names));
	pack_bytes(out, buf_slice(&record->data));
}

bool key_records_unpack_one(struct key_records *records, struct slice packed)
{
	struct unpack in = unpack_start(packed);
	unsigned kind = unpack_u8(&in);
	bool secret = unpack_u8(&in) != 0;
	struct slice id = unpack_bytes(&in);
	struct slice names = unpack_bytes(&in);
	struct slice data = unpack_bytes(&in);

	if (!unpack_done(&in) || kind >= KEY_KINDS)
		return false;

	struct key_record *record = ARRAY_PUSH(&records->list);

	record->kind = kind;
	record->secret = secret;
	buf_add(&record->id, id);
	buf_add(&record->names, names);
	buf_add(&record->data, data);
	return true;
}
