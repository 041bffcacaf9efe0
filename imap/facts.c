/* Packs and reads a message's facts. They rest in the cache, so the format has a version. */
#include "imap/facts.h"

#include "imap/search/address.h"
#include "imap/search/collation.h"
#include "imap/search/limits.h"
#include "imap/search/subject.h"
#include "mime/charset.h"
#include "mime/date.h"
#include "mime/header.h"
#include "mime/message_id.h"

#define FACTS_VERSION 1
#define SECONDS_PER_MINUTE 60

typedef void text_maker(struct buf *out, struct slice value);

static const struct {
	const char *field;
	text_maker *make;
} address_keys[IMAP_FACT_TEXT_COUNT] = {
	[IMAP_FACT_FROM] = {"From", imap_address_mailbox_key},
	[IMAP_FACT_TO] = {"To", imap_address_mailbox_key},
	[IMAP_FACT_CC] = {"Cc", imap_address_mailbox_key},
	[IMAP_FACT_DISPLAY_FROM] = {"From", imap_address_display_key},
	[IMAP_FACT_DISPLAY_TO] = {"To", imap_address_display_key},
};

static void pack_date(struct buf *out, struct slice header)
{
	struct mime_date date;

	if (!mime_date_parse(mime_header_get(header, "Date"), &date))
		date = (struct mime_date){0};
	pack_u64(out, (uint64_t)date.time);
	pack_u32(out, (uint32_t)(date.zone * SECONDS_PER_MINUTE));
}

static void pack_texts(struct buf *out, struct slice header)
{
	struct buf text = {0};
	struct buf squeezed = {0};
	bool is_reply;

	imap_fold_header(&text, mime_header_get(header, "Subject"));
	mime_squeeze_spaces(&squeezed, buf_slice(&text));

	struct slice base = imap_base_subject(buf_slice(&squeezed), &is_reply);

	pack_u8(out, is_reply);
	pack_bytes(out, slice_head(base, IMAP_SORT_MAX_TEXT));
	for (size_t i = IMAP_FACT_SUBJECT + 1; i < IMAP_FACT_TEXT_COUNT; i++) {
		buf_clear(&text);
		address_keys[i].make(&text, mime_header_get(header, address_keys[i].field));
		pack_bytes(out, slice_head(buf_slice(&text), IMAP_SORT_MAX_TEXT));
	}
	buf_free(&text);
	buf_free(&squeezed);
}

/* RFC 5256 3, REFERENCES: In-Reply-To counts only without References, and only its first ID. */
static void pack_ids(struct buf *out, struct slice header)
{
	struct slice own = mime_header_get(header, "Message-ID");
	struct slice references = mime_header_get(header, "References");
	struct slice in_reply_to = mime_header_get(header, "In-Reply-To");
	struct buf id = {0};
	struct buf ids = {0};
	size_t count = 0;

	pack_bytes(out, mime_message_id_next(&own, &id) ? buf_slice(&id) : SLICE(""));
	for (struct slice rest = references; mime_message_id_next(&rest, &id);)
		count++;
	for (size_t i = 0; mime_message_id_next(&references, &id); i++) {
		if (i == 0 || count - i < IMAP_THREAD_MAX_REFERENCES)
			pack_bytes(&ids, buf_slice(&id));
	}
	if (count == 0 && mime_message_id_next(&in_reply_to, &id))
		pack_bytes(&ids, buf_slice(&id));
	pack_bytes(out, buf_slice(&ids));
	buf_free(&id);
	buf_free(&ids);
}

static void subject_search_text(struct buf *out, struct slice value)
{
	struct buf squeezed = {0};

	mime_squeeze_spaces(&squeezed, value);
	imap_fold_header(out, buf_slice(&squeezed));
	buf_free(&squeezed);
}

static text_maker *envelope_text_maker(struct slice name)
{
	static const char *const address_fields[] = {"From", "To", "Cc", "Bcc", NULL};

	if (slice_is(name, "Subject"))
		return subject_search_text;
	return slice_is_one_of(name, address_fields) ? imap_address_search_text : NULL;
}

/* A term may end with a space. */
static struct slice value_with_trailing_space(const struct mime_field *field)
{
	if (field->value.len == 0)
		return field->value;
	return slice_skip(slice_chomp(field->raw), (size_t)(field->value.data - field->raw.data));
}

/* Any other field is searched in the header itself, so that it is not stored twice. */
static bool needs_charset(struct slice value)
{
	return !mime_is_ascii(value) || slice_find(value, SLICE("=?")) != SLICE_NONE;
}

static void pack_fields(struct buf *out, struct slice header, bool envelope)
{
	struct buf list = {0};
	struct buf text = {0};
	struct mime_field field;

	while (mime_header_next(&header, &field)) {
		text_maker *make = envelope ? envelope_text_maker(field.name) : imap_fold_header;

		if (make == NULL || field.name.len == 0 ||
		    (!envelope && !needs_charset(field.value)))
			continue;
		buf_clear(&text);
		make(&text, value_with_trailing_space(&field));
		pack_bytes(&list, field.name);
		pack_bytes(&list, buf_slice(&text));
	}
	pack_bytes(out, buf_slice(&list));
	buf_free(&list);
	buf_free(&text);
}

void imap_facts_build(struct slice header, uint64_t size, struct buf *out)
{
	header = slice_head(header, IMAP_SEARCH_MAX_HEADER);
	pack_u8(out, FACTS_VERSION);
	pack_u64(out, size);
	pack_date(out, header);
	pack_texts(out, header);
	pack_ids(out, header);
	pack_fields(out, header, true);
	pack_fields(out, header, false);
}

/* Reads up to the texts that only SEARCH needs. */
static void read_order(struct unpack *in, struct imap_facts *facts_r)
{
	if (unpack_u8(in) != FACTS_VERSION)
		in->failed = true;
	facts_r->size = unpack_u64(in);
	facts_r->date = (int64_t)unpack_u64(in);
	facts_r->zone_offset = (int32_t)unpack_u32(in);
	facts_r->is_reply = unpack_u8(in) != 0;
	for (size_t i = 0; i < IMAP_FACT_TEXT_COUNT; i++)
		facts_r->texts[i] = unpack_bytes(in);
	facts_r->message_id = unpack_bytes(in);
	facts_r->references = unpack_bytes(in);
}

bool imap_facts_read(struct slice packed, struct imap_facts *facts_r)
{
	struct unpack in = unpack_start(packed);

	read_order(&in, facts_r);
	facts_r->envelope = unpack_bytes(&in);
	facts_r->fields = unpack_bytes(&in);
	return unpack_done(&in);
}

bool imap_facts_plain_field_has(struct slice header, struct slice name, struct slice term)
{
	struct buf text = {0};
	struct mime_field field;
	bool found = false;

	header = slice_head(header, IMAP_SEARCH_MAX_HEADER);
	while (!found && mime_header_next(&header, &field)) {
		if (field.name.len == 0 || !slice_equal_nocase(field.name, name) ||
		    needs_charset(field.value))
			continue;
		buf_clear(&text);
		imap_fold_header(&text, value_with_trailing_space(&field));
		found = term.len == 0 || slice_find(buf_slice(&text), term) != SLICE_NONE;
	}
	buf_free(&text);
	return found;
}

void imap_facts_trim(struct slice packed, struct buf *out)
{
	struct unpack in = unpack_start(packed);
	struct imap_facts facts;

	read_order(&in, &facts);
	buf_add(out, slice_head(packed, packed.len - in.rest.len));
	pack_bytes(out, SLICE(""));
	pack_bytes(out, SLICE(""));
}
