/*
 * FETCH items, the part index and servers' BODYSTRUCTURE. The answers themselves are compared with
 * Dovecot's in tests/e2e/test_fetch_differential.py.
 */
#include "tests/unit/support/bytes.h"

#include "imap/content_limits.h"
#include "imap/describe.h"
#include "imap/fetch_items.h"
#include "imap/structure.h"
#include "mime/limits.h"

#define BODY_NEEDS (IMAP_NEED_STRUCTURE | IMAP_NEED_VIEW)
#define TEXT_PART "(\"TEXT\" \"PLAIN\" NIL NIL NIL \"7BIT\" 5 1)"

static const char message[] = "Content-Type: multipart/mixed; boundary=b\r\n\r\n"
			      "--b\r\nContent-Transfer-Encoding: base64\r\n\r\nYQBi\r\n"
			      "--b\r\nContent-Transfer-Encoding: x-zip\r\n\r\n0123456789\r\n"
			      "--b\r\nContent-Transfer-Encoding: base64\r\n\r\n*\r\n--b--\r\n";

static void parse(const char *text, struct imap_fetch_items *items_r)
{
	struct slice rest = slice_of(text);
	struct error error;

	if (!imap_fetch_items_parse(&rest, items_r, &error))
		fail_msg("%s: %s", text, error.text);
	assert_slice(rest, "");
}

static void items_have_labels_and_needs(void **state)
{
	static const struct {
		const char *request, *label;
		unsigned needs;
		bool sets_seen;
	} cases[] = {
		{"x-gm-labels", "X-GM-LABELS", IMAP_NEED_SERVER, false},
		{"rfc822.size", "RFC822.SIZE", IMAP_NEED_LISTING, false},
		{"RFC822.HEADER", "RFC822.HEADER", IMAP_NEED_LISTING, false},
		{"RFC822.TEXT", "RFC822.TEXT", BODY_NEEDS, true},
		{"RFC822.PEEK", "RFC822", BODY_NEEDS, false},
		{"BODY", "BODY", IMAP_NEED_STRUCTURE, false},
		{"PREVIEW (LAZY)", "PREVIEW", IMAP_NEED_STRUCTURE, false},
		{"body[header]", "BODY[HEADER]", IMAP_NEED_LISTING, true},
		{"BODY.PEEK[1.2.mime]<7.9>", "BODY[1.2.MIME]<7>", BODY_NEEDS, false},
		{"BODY.PEEK[HEADER.FIELDS (to \"a]\" {2+}\r\ncc)]",
		 "BODY[HEADER.FIELDS (TO \"A]\" \"CC\")]", IMAP_NEED_LISTING, false},
		{"BINARY[1]", "BINARY[1]", BODY_NEEDS, true},
		{"BINARY.SIZE[]", "BINARY.SIZE[]", BODY_NEEDS, false},
	};
	struct imap_fetch_items items;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		parse(cases[i].request, &items);
		assert_int_equal(items.all.count, 1);
		assert_slice(buf_slice(&items.all.items->request), cases[i].request);
		assert_slice(buf_slice(&items.all.items->label), cases[i].label);
		assert_int_equal(items.needs, cases[i].needs);
		assert_int_equal(items.sets_seen, cases[i].sets_seen);
		imap_fetch_items_free(&items);
	}
}

static void command_modifiers_are_left(void **state)
{
	static const char *const commands[] = {"full (CHANGEDSINCE 1)", "PREVIEW (CHANGEDSINCE 1)",
					       "(UID PREVIEW (LAZY)) (CHANGEDSINCE 1)"};
	static const size_t counts[] = {5, 1, 2};
	struct imap_fetch_items items;
	struct error error;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(commands); i++) {
		struct slice rest = slice_of(commands[i]);

		assert_true(imap_fetch_items_parse(&rest, &items, &error));
		assert_int_equal(items.all.count, counts[i]);
		assert_slice(rest, " (CHANGEDSINCE 1)");
		imap_fetch_items_free(&items);
	}
}

static void assert_refused(struct slice text)
{
	struct imap_fetch_items items;
	struct error error;

	if (imap_fetch_items_parse(&text, &items, &error))
		fail_msg("accepted before \"%.*s\"", SLICE_ARG(text));
}

static void bad_items_are_refused(void **state)
{
	static const char *const cases[] = {
		"",
		"()",
		"(UID",
		"(ALL)",
		"SNIPPET",
		"BODY.PEEK",
		"X-OTHER[1]",
		"BODY[0]",
		"BODY[1.]",
		"BODY[MIME]",
		"BODY[1..2]",
		"BODY[4294967296]",
		"BODY[HEADER.FIELDS ()]",
		"BODY[TEXT",
		"BODY[]<a>",
		"BODY[]<0.99999999999999999999>",
		"BINARY.SIZE[1]<0.1>",
	};
	struct buf many = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		assert_refused(slice_of(cases[i]));
	buf_add_char(&many, '(');
	add_repeated(&many, "UID ", IMAP_MAX_FETCH_ITEMS);
	buf_add_str(&many, "UID)");
	assert_refused(buf_slice(&many));
	buf_free(&many);
}

/* Appends the item as a response would have it, and tells how much of the view it needed. */
static enum imap_section_result fetch(const char *view, const char *request, struct buf *out,
				      size_t *read_r)
{
	struct imap_description description;
	struct imap_fetch_items items;
	struct imap_byte_range range;
	enum imap_section_result result;
	struct buf scratch = {0};
	struct slice data;

	imap_describe(slice_of(view), &description);
	parse(request, &items);
	range = imap_section_range(&items.all.items->section, buf_slice(&description.index));
	*read_r = range.len;
	result = imap_section_from_range(&items.all.items->section, buf_slice(&description.index),
					 slice_make(view + range.offset, range.len), &scratch,
					 &data);
	if (result == IMAP_SECTION_OK) {
		imap_fetch_item_announce(out, items.all.items, data);
		buf_add_printable(out, data);
	}
	buf_free(&scratch);
	imap_fetch_items_free(&items);
	imap_description_free(&description);
	return result;
}

static void a_partial_reads_only_its_range(void **state)
{
	struct buf out = {0};
	size_t read;

	(void)state;
	assert_int_equal(fetch(message, "BODY[2]<3.4>", &out, &read), IMAP_SECTION_OK);
	assert_built(&out, "BODY[2]<3> {4}\r\n3456");
	assert_int_equal(read, 4);
	assert_int_equal(
		fetch(message, "BODY[2]<9223372036854775807.9223372036854775807>", &out, &read),
		IMAP_SECTION_OK);
	assert_built(&out, "BODY[2]<9223372036854775807> {0}\r\n");
}

static void a_binary_partial_reads_only_its_lines(void **state)
{
	struct buf view = {0}, out = {0};
	size_t read;

	(void)state;
	buf_add_str(&view, "Content-Transfer-Encoding: base64\r\n\r\n");
	add_repeated(&view, "MDEyMzQ1\r\n", 10000);
	buf_add_str(&view, "IQ==\r\n\r\n");
	assert_int_equal(fetch(buf_cstr(&view), "BINARY[1]<30005.8>", &out, &read),
			 IMAP_SECTION_OK);
	assert_built(&out, "BINARY[1]<30005> {8}\r\n50123450");
	assert_in_range(read, 1, 40);
	assert_int_equal(fetch(buf_cstr(&view), "BINARY[1]<59999.9>", &out, &read),
			 IMAP_SECTION_OK);
	assert_built(&out, "BINARY[1]<59999> {2}\r\n5!");

	/* With one line of another length, every later byte has moved. */
	buf_splice(&view, slice_find(buf_slice(&view), SLICE("MzQ1")) + 10, 4, SLICE(""));
	assert_int_equal(fetch(buf_cstr(&view), "BINARY[1]<30005.8>", &out, &read),
			 IMAP_SECTION_OK);
	assert_built(&out, "BINARY[1]<30005> {8}\r\n23450123");
	buf_free(&view);
}

/* RFC 3516 4.3 */
static void binary_decodes_or_says_why_not(void **state)
{
	struct buf out = {0};
	size_t read;

	(void)state;
	assert_int_equal(fetch(message, "BINARY[1]<1.5>", &out, &read), IMAP_SECTION_OK);
	assert_built(&out, "BINARY[1]<1> ~{2}\r\n?b");
	assert_int_equal(fetch(message, "BINARY[2]", &out, &read), IMAP_SECTION_UNKNOWN_CTE);
	assert_int_equal(fetch(message, "BINARY[]", &out, &read), IMAP_SECTION_UNKNOWN_CTE);
	assert_int_equal(fetch(message, "BINARY[3]", &out, &read), IMAP_SECTION_BAD_ENCODING);
}

/* With a byte of 0xff, any field is out of range. */
static void a_damaged_index_is_refused(void **state)
{
	struct imap_description description;
	struct buf *index = &description.index;
	size_t size = strlen(message);

	(void)state;
	imap_describe(slice_of(message), &description);
	assert_true(imap_index_check(buf_slice(index), size));
	assert_false(imap_index_check(buf_slice(index), size - 1));
	for (size_t i = 0; i < index->len; i++) {
		char byte = index->data[i];

		assert_false(imap_index_check(slice_head(buf_slice(index), i), size));
		index->data[i] = '\xff';
		assert_false(imap_index_check(buf_slice(index), size));
		index->data[i] = byte;
	}
	imap_description_free(&description);
}

static void nested_addresses_are_bounded(void **state)
{
	struct imap_description description;
	struct buf view = {0};

	(void)state;
	for (size_t i = 0; i < 10; i++) {
		buf_add_str(&view, "Content-Type: message/rfc822\r\nTo: ");
		add_repeated(&view, ",", IMAP_MAX_NESTED_ADDRESSES);
		buf_add_str(&view, "\r\n\r\n");
	}
	imap_describe(buf_slice(&view), &description);
	assert_in_range(description.bodystructure.len, 1, 50 * IMAP_MAX_NESTED_ADDRESSES);
	imap_description_free(&description);
	buf_free(&view);
}

static void a_structure_is_read_despite_quirks(void **state)
{
	const struct mime_outline_part *part;
	struct mime_outline outline;
	struct buf name = {0};

	(void)state;
	imap_structure_parse(
		SLICE("((text plain () NIL NIL NIL 5) (\"message\" \"rfc822\" NIL NIL NIL \"7bit\" 9 "
		      "(NIL \")\" NIL) " TEXT_PART
		      " 3)(\"application\" \"x\" NIL NIL NIL \"BASE64\" 77 NIL "
		      "(\"attachment\" (\"FILENAME*\" {12}\r\n''smime%2Ep7)) NIL NIL (1 2)) \"signed\" "
		      "(\"protocol\" \"a/\\\"b\")) UID 1)"),
		&outline);
	assert_false(outline.unsure);
	assert_int_equal(outline.parts.count, 5);
	assert_true(mime_content_type_is(&outline.parts.items->type, "multipart", "signed"));
	assert_true(mime_parameter_is(outline.parts.items->type.parameters, "protocol", "a/\"b"));
	assert_int_equal(outline.parts.items[3].depth, 2);
	part = &outline.parts.items[4];
	assert_int_equal(part->depth, 1);
	assert_int_equal(part->encoding, MIME_ENCODING_BASE64);
	assert_int_equal(part->size, 77);
	assert_true(mime_outline_filename(part, &name));
	assert_built(&name, "smime.p7");
	mime_outline_free(&outline);
}

static void assert_unsure(struct slice value)
{
	struct mime_outline outline;

	imap_structure_parse(value, &outline);
	if (!outline.unsure)
		fail_msg("sure of %.*s", SLICE_ARG(value));
	mime_outline_free(&outline);
}

static void a_malformed_structure_is_unsure(void **state)
{
	static const char *const cases[] = {
		"NIL",
		"()",
		"(NIL NIL NIL NIL NIL NIL 0)",
		"(\"mixed\" (\"boundary\" \"b\") NIL NIL)",
		("(" TEXT_PART ")"),
		("(" TEXT_PART " \"mixed\")"),
		"(\"a\" \"b\" (\"odd\") NIL NIL NIL 1)",
		"(\"a\" \"b\" NIL NIL NIL NIL -1)",
		"(\"multipart\" \"encrypted\" NIL NIL NIL NIL 1)",
		"(\"message\" \"rfc822\" NIL NIL NIL NIL 1 NIL NIL)",
	};
	struct slice whole = SLICE("(" TEXT_PART " \"mixed\" NIL)");
	struct buf deep = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		assert_unsure(slice_of(cases[i]));
	for (size_t len = 0; len < whole.len; len++)
		assert_unsure(slice_head(whole, len));
	add_repeated(&deep, "(", MIME_MAX_DEPTH);
	buf_add_str(&deep, TEXT_PART);
	add_repeated(&deep, " \"mixed\" NIL)", MIME_MAX_DEPTH);
	assert_unsure(buf_slice(&deep));
	buf_free(&deep);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(items_have_labels_and_needs),
		cmocka_unit_test(command_modifiers_are_left),
		cmocka_unit_test(bad_items_are_refused),
		cmocka_unit_test(a_partial_reads_only_its_range),
		cmocka_unit_test(a_binary_partial_reads_only_its_lines),
		cmocka_unit_test(binary_decodes_or_says_why_not),
		cmocka_unit_test(a_damaged_index_is_refused),
		cmocka_unit_test(nested_addresses_are_bounded),
		cmocka_unit_test(a_structure_is_read_despite_quirks),
		cmocka_unit_test(a_malformed_structure_is_unsure),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
