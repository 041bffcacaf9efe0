/* APPEND's arguments, with the forms that the end-to-end tests' server does not take. */
#include "imap/append.h"
#include "util/alloc.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void test_each_form_is_written_as_it_was_read(void **state)
{
	static const char *const forms[] = {
		" {2}\r\nhi",
		" (\\Seen $Label) {2}\r\nhi",
		" () \" 2-Mar-2026 10:00:00 +0000\" ~{2}\r\nhi",
		" (\\Draft) UTF8 (~{2}\r\nhi)",
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(forms); i++) {
		struct imap_scan scan = imap_scan_start(slice_of(forms[i]));
		struct imap_append_message message;
		struct buf written = {0};

		assert_true(imap_append_scan(&scan, &message));
		assert_true(imap_scan_at_end(&scan));
		assert_true(slice_equal(message.content, SLICE("hi")));
		assert_int_equal(imap_append_has_flag(&message, "\\draft"), i == 3);
		imap_append_write_start(&written, &message);
		buf_add(&written, message.content);
		imap_append_write_end(&written, &message);
		assert_string_equal(buf_cstr(&written), forms[i]);
		buf_free(&written);
	}
}

static void test_content_anywhere_but_in_the_literal_is_refused(void **state)
{
	static const char *const forms[] = {
		" CATENATE (TEXT {2}\r\nhi)",
		" ANNOTATION (/comment (value.priv {2}\r\nhi)) {2}\r\nhi",
		" ({2}\r\nhi) {2}\r\nhi",
		" UTF8 (~{2}\r\nhi",
		" \"hi\"",
		" {3}\r\nhi",
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(forms); i++) {
		struct imap_scan scan = imap_scan_start(slice_of(forms[i]));
		struct imap_append_message message;

		assert_false(imap_append_scan(&scan, &message));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_each_form_is_written_as_it_was_read),
		cmocka_unit_test(test_content_anywhere_but_in_the_literal_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
