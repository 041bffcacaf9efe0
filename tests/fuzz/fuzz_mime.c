/*
 * Reads the input as a message, as text to encode, as FETCH items and as a BODYSTRUCTURE, and
 * checks what must hold of any bytes.
 */
#include "imap/describe.h"
#include "imap/fetch_items.h"
#include "imap/scan.h"
#include "imap/structure.h"
#include "mime/address.h"
#include "mime/charset.h"
#include "mime/date.h"
#include "mime/header.h"
#include "mime/lines.h"
#include "mime/message_id.h"
#include "mime/words.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_transfer_round_trip(enum mime_encoding encoding, struct slice bytes)
{
	struct buf encoded = {0}, decoded = {0};

	mime_encode(&encoded, encoding, bytes);
	assert(mime_is_7bit(buf_slice(&encoded)) && mime_is_crlf(buf_slice(&encoded)));
	assert(mime_decode(&decoded, encoding, buf_slice(&encoded)));
	assert(slice_equal(buf_slice(&decoded), bytes));
	buf_free(&encoded);
	buf_free(&decoded);
}

static struct slice value_of_only_field(struct slice header)
{
	struct mime_field field;

	assert(mime_is_crlf(header) && mime_header_next(&header, &field) && header.len == 0);
	return field.value;
}

/* Any text comes back from a field and from a parameter. */
static void check_text_round_trip(struct slice text)
{
	struct buf value = {0}, field = {0}, back = {0};

	mime_words_encode(&value, text);
	mime_field_write(&field, SLICE("Subject"), buf_slice(&value));
	mime_words_decode(&back, value_of_only_field(buf_slice(&field)));
	assert(slice_equal(buf_slice(&back), text));
	buf_clear(&value);
	buf_clear(&back);
	mime_parameter_write(&value, "a", text);
	assert(mime_parameter_get(buf_slice(&value), "a", &back));
	assert(slice_equal(buf_slice(&back), text));
	buf_free(&value);
	buf_free(&field);
	buf_free(&back);
}

static void check_parameters(struct slice value)
{
	static const char *const names[] = {"name", NULL};
	struct buf out = {0};

	mime_parameter_get_text(value, "name", &out);
	assert(mime_is_utf8(buf_slice(&out)));
	buf_clear(&out);
	mime_parameters_remove(&out, value, names);
	assert(!mime_parameter_get(buf_slice(&out), "name", NULL));
	buf_free(&out);
}

static void check_field(const struct mime_field *field)
{
	struct slice rest = field->value;
	struct buf out = {0}, normal = {0};
	struct mime_date date;

	mime_field_write(&out, field->name, field->raw);
	value_of_only_field(buf_slice(&out));
	buf_clear(&out);
	mime_words_decode(&out, field->value);
	assert(mime_is_utf8(buf_slice(&out)));
	check_text_round_trip(buf_slice(&out));
	check_parameters(field->value);
	buf_clear(&out);
	if (mime_address_parse_single(field->value, &out) &&
	    mime_addr_spec_normalize(&normal, buf_slice(&out)))
		assert(mime_addr_spec_equal(buf_slice(&out), buf_slice(&normal)));
	if (mime_date_parse(field->value, &date))
		mime_date_write(&out, date);
	while (mime_message_id_next(&rest, &out))
		continue;
	buf_free(&out);
	buf_free(&normal);
}

static void check_tree(struct slice message)
{
	struct buf out = {0};
	struct mime_field field;
	struct mime_tree tree;

	mime_tree_parse(message, &tree);
	imap_index_write(&out, &tree);
	assert(imap_index_check(buf_slice(&out), message.len));
	for (size_t i = 0; i < tree.count; i++) {
		struct slice rest = tree.parts[i].header;

		while (mime_header_next(&rest, &field))
			check_field(&field);
		buf_clear(&out);
		if (tree.parts[i].kind == MIME_PART_LEAF)
			mime_part_text(&out, &tree.parts[i]);
		assert(mime_is_utf8(buf_slice(&out)));
	}
	mime_tree_free(&tree);
	buf_free(&out);
}

static void check_sections(struct slice request, struct slice view, struct slice index)
{
	struct imap_fetch_items items;
	struct buf scratch = {0};
	struct error error;

	if (!imap_fetch_items_parse(&request, &items, &error))
		return;
	for (size_t i = 0; i < items.all.count; i++) {
		const struct imap_section *section = &items.all.items[i].section;
		struct imap_byte_range range = imap_section_range(section, index);
		struct slice data;

		assert(range.offset <= view.len && range.len <= view.len - range.offset);
		if (imap_section_from_range(section, index,
					    slice_sub(view, range.offset, range.len), &scratch,
					    &data) == IMAP_SECTION_OK)
			assert(section->binary || slice_find_char(data, '\0') == SLICE_NONE);
	}
	imap_fetch_items_free(&items);
	buf_free(&scratch);
}

static void check_is_one_value(const struct buf *text)
{
	struct imap_scan scan = imap_scan_start(buf_slice(text));
	struct slice value;

	assert(imap_scan_value(&scan, &value) && value.len == text->len);
	assert(slice_find_char(value, '\0') == SLICE_NONE);
}

static void check_description(struct slice view)
{
	struct imap_description description;
	struct mime_outline outline;
	struct slice index;

	imap_describe(view, &description);
	index = buf_slice(&description.index);
	assert(imap_index_check(index, view.len));
	check_is_one_value(&description.envelope);
	check_is_one_value(&description.body);
	check_is_one_value(&description.bodystructure);
	check_is_one_value(&description.preview);
	imap_structure_parse(buf_slice(&description.bodystructure), &outline);
	assert(outline.unsure || outline.parts.count > imap_index_get(index, 0).descendant_count);
	mime_outline_free(&outline);
	check_sections(
		SLICE("(BINARY[] BINARY[1]<1.9> BODY[2.1.MIME] BODY[2.HEADER.FIELDS.NOT (A)])"),
		view, index);
	check_sections(view, view, index);
	imap_description_free(&description);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice input = slice_make(data, size);
	struct mime_outline outline;

	check_transfer_round_trip(MIME_ENCODING_BASE64, input);
	check_transfer_round_trip(MIME_ENCODING_QUOTED_PRINTABLE, input);
	check_tree(input);
	check_description(input);
	imap_structure_parse(input, &outline);
	mime_outline_free(&outline);
	return 0;
}
