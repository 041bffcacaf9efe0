/* Header fields and their structured values. */
#include "tests/unit/support/bytes.h"

#include "mime/address.h"
#include "mime/content_type.h"
#include "mime/date.h"
#include "mime/header.h"
#include "mime/limits.h"
#include "mime/lines.h"
#include "mime/message_id.h"

static void fields_are_found_in_the_header_only(void **state)
{
	struct slice message = SLICE("junk\nTO : a,\r\n\tb \r\nEmpty:\r\nto: c\n\r\nCc: body\r\n");
	struct slice header, body;

	(void)state;
	mime_split(message, &header, &body);
	assert_slice(body, "Cc: body\r\n");
	assert_int_equal(header.len + body.len, message.len);
	assert_slice(mime_header_get(message, "To"), "a,\r\n\tb");
	assert_int_equal(mime_header_count(message, "To"), 2);
	assert_non_null(mime_header_get(message, "Empty").data);
	assert_null(mime_header_get(message, "Cc").data);
}

static void written_text_stays_one_field(void **state)
{
	struct buf value = {0}, out = {0};

	(void)state;
	mime_field_write(&out, SLICE("A:\n"), SLICE("x\r\nBcc: y\r\n\r\nz\rw\0v\n"));
	assert_built(&out, "A__: x Bcc: y  z w v\r\n");
	add_repeated(&value, "123456789 ", 8);
	mime_field_write(&out, SLICE("Subject"), buf_slice(&value));
	assert_slice(slice_skip(buf_slice(&out), 78), "\r\n 123456789\r\n");
	buf_clear(&value);
	add_repeated(&value, "x", 3000);
	mime_field_write(&out, SLICE("Long"), buf_slice(&value));
	assert_true(mime_is_7bit(buf_slice(&out)));
	buf_free(&value);
	buf_free(&out);
}

static void copied_fields_smuggle_nothing(void **state)
{
	struct slice rest = SLICE(" stray: continuation\nA: 1\rB: 2\n\t3\n\rC: 4\nD: 5");
	struct mime_field field;
	struct buf out = {0};

	(void)state;
	while (mime_header_next(&rest, &field))
		mime_field_copy(&out, &field);
	assert_built(&out, "A: 1 B: 2\r\n\t3\r\nD: 5\r\n");
}

static void malformed_types_are_plain_text(void **state)
{
	static const char *const malformed[] = {"", "image", "image/", "/png", "image/png x"};
	struct mime_content_type type;

	(void)state;
	assert_true(mime_content_type_parse(SLICE("Image (a) / PNG (b); c=d"), &type));
	assert_true(mime_content_type_is(&type, "image", "png"));
	assert_slice(type.parameters, "; c=d");
	for (size_t i = 0; i < COUNT_OF(malformed); i++) {
		assert_false(mime_content_type_parse(slice_of(malformed[i]), &type));
		assert_true(mime_content_type_is(&type, "text", "plain"));
	}
}

static void parameters_are_found_in_every_form(void **state)
{
	static const char *const cases[][2] = {
		{"; A = \"x\\\"; y\" (note)", "x\"; y"},
		{"; a*1=\"%41\"; a*0*=us-ascii'en'%41; a*2*=%42", "A%41B"},
		{"; a*=''%41", "A"},
		{";; flag; b=1 2; a=application/pgp-signature", "application/pgp-signature"},
		{"; b=\"; a=no\"; (; a=no) a=----=_1", "----=_1"},
		{"; a*=''late; a=first; a=second", "first"},
	};
	struct buf out = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_true(mime_parameter_get(slice_of(cases[i][0]), "a", &out));
		assert_built(&out, cases[i][1]);
	}
	assert_false(mime_parameter_get(SLICE("; ab=1; a"), "a", NULL));
	assert_true(mime_parameter_get_text(SLICE("; a=x; a*=latin1''%E4"), "a", &out));
	assert_true(mime_parameter_get_text(SLICE("; a=\"=?latin1?q?=F6?=\""), "a", &out));
	assert_built(&out, "äö");
}

static void parameters_are_removed_and_written(void **state)
{
	static const char *const names[] = {"hp", NULL};
	struct buf out = {0};

	(void)state;
	assert_true(mime_parameters_remove(&out, SLICE("a/b; HP=\"x;y\"; c=\"; hp=1\"\r\n ;hp*0=z"),
					   names));
	assert_built(&out, "a/b; c=\"; hp=1\"");
	assert_false(mime_parameters_remove(&out, SLICE("a/b;  hpx=1;"), names));
	assert_built(&out, "a/b;  hpx=1;");
	mime_parameter_write(&out, "a", SLICE("\"; b=1"));
	mime_parameter_write(&out, "c", SLICE("ä%\n"));
	assert_built(&out, "; a=\"\\\"; b=1\"; c*=utf-8''%C3%A4%25%0A");
}

static void address_lists_keep_names_and_groups(void **state)
{
	struct mime_address_list list = {0};

	(void)state;
	mime_address_list_parse_fields(
		&list,
		SLICE("To: Team: a@x.example (A \\) B), \"C, D\" <\"c d\"@x.example>;\nto: <@r:e@[::1]>,\n"),
		"To");
	assert_false(list.malformed);
	assert_int_equal(list.all.count, 5);
	assert_int_equal(list.all.items[0].kind, MIME_ADDRESS_GROUP_START);
	assert_slice(list.all.items[1].name, "A ) B");
	assert_slice(list.all.items[2].name, "C, D");
	assert_slice(list.all.items[2].addr_spec, "\"c d\"@x.example");
	assert_int_equal(list.all.items[3].kind, MIME_ADDRESS_GROUP_END);
	assert_slice(list.all.items[4].addr_spec, "e@[::1]");
	mime_address_list_free(&list);
}

static void an_ambiguous_author_is_no_single_address(void **state)
{
	static const char *const values[] = {
		"",	    "a",	 "a@x; b@x", "a@x b@x", "a@x <b@x>", "<a@x> <b@x>",
		"a@x, b@x", "a@x@y",	 "g: a@x;",  "A <a@x",	"a@x (open", "<a@x> (open",
		"\"a@x\"",  "a@x, (b@x", "<@r a@x>",
	};
	struct buf out = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(values); i++) {
		if (mime_address_parse_single(slice_of(values[i]), &out))
			fail_msg("accepted %s", values[i]);
	}
	assert_false(mime_address_parse_single(SLICE("a@x\0, b@x"), &out));
	assert_true(mime_address_parse_single(SLICE("\"b@x\" (c@x) <a@x>"), &out));
	assert_built(&out, "a@x");
}

static void a_list_past_the_limit_is_malformed(void **state)
{
	struct mime_address_list list = {0};
	struct buf value = {0};

	(void)state;
	add_repeated(&value, "a@x,", MIME_MAX_ADDRESSES + 1);
	mime_address_list_parse(&list, buf_slice(&value));
	assert_int_equal(list.all.count, MIME_MAX_ADDRESSES);
	assert_true(list.malformed);
	mime_address_list_free(&list);
	buf_free(&value);
}

/* RFC 9788 4.4.5 */
static void addresses_compare_by_a_label(void **state)
{
	(void)state;
	assert_true(mime_addr_spec_equal(SLICE("Bob@Bücher.example"),
					 SLICE("bob@XN--bcher-kva.example")));
	assert_true(mime_addr_spec_equal(SLICE("\"bob\"@x"), SLICE("bob@x")));
	assert_false(mime_addr_spec_equal(SLICE("a@faß.example"), SLICE("a@fass.example")));
	assert_false(mime_addr_spec_equal(SLICE("Ä@x"), SLICE("ä@x")));
	assert_false(mime_addr_spec_equal(SLICE("a@x\0.evil"), SLICE("a@x")));
	assert_false(mime_addr_spec_equal(SLICE("a@x(.evil)"), SLICE("a@x")));
	assert_false(mime_addr_spec_equal(SLICE(""), SLICE("")));
}

/* The times are those of GNU date. */
static void dates_are_read_and_written(void **state)
{
	static const struct {
		const char *value;
		struct mime_date date;
	} cases[] = {
		{"Fri, 21 Nov 1997 09:55:06 -0600", {880127706, -360}},
		{"Thu,\r\n 13\r\n Feb 1969 23:32 -0330 (Newfoundland)", {-27723480, -210}},
		{"21 Nov 97 09(c):55 : 06 GMT", {880106106, 0}},
		{"1 January 2020 0:00:00 UTC", {1577836800, 0}},
		{"31 Dec 2016 23:59:60 PST", {1483257599, -480}},
	};
	static const char *const invalid[] = {"", "30 Feb 2020 10:00", "1 Jan 2020 24:00",
					      "0 Jan 2020 1:00", "1 Jan 2020"};
	struct mime_date date;
	struct buf out = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_true(mime_date_parse(slice_of(cases[i].value), &date));
		assert_int_equal(date.time, cases[i].date.time);
		assert_int_equal(date.zone, cases[i].date.zone);
	}
	for (size_t i = 0; i < COUNT_OF(invalid); i++)
		assert_false(mime_date_parse(slice_of(invalid[i]), &date));
	mime_date_write(&out, cases[1].date);
	assert_built(&out, "Thu, 13 Feb 1969 23:32:00 -0330");
}

static void message_ids_are_normalized(void **state)
{
	struct slice rest = SLICE("see <\"a\"(c)@x> <none> <b..\r\n c@y@z>, <open@x");
	struct buf id = {0};

	(void)state;
	assert_true(mime_message_id_next(&rest, &id));
	assert_built(&id, "a@x");
	assert_true(mime_message_id_next(&rest, &id));
	assert_built(&id, "b..c@y@z");
	assert_false(mime_message_id_next(&rest, &id));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(fields_are_found_in_the_header_only),
		cmocka_unit_test(written_text_stays_one_field),
		cmocka_unit_test(copied_fields_smuggle_nothing),
		cmocka_unit_test(malformed_types_are_plain_text),
		cmocka_unit_test(parameters_are_found_in_every_form),
		cmocka_unit_test(parameters_are_removed_and_written),
		cmocka_unit_test(address_lists_keep_names_and_groups),
		cmocka_unit_test(an_ambiguous_author_is_no_single_address),
		cmocka_unit_test(a_list_past_the_limit_is_malformed),
		cmocka_unit_test(addresses_compare_by_a_label),
		cmocka_unit_test(dates_are_read_and_written),
		cmocka_unit_test(message_ids_are_normalized),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
