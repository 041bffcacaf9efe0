/* What the log, and an error, make of text from outside. */
#include "tests/unit/support/bytes.h"

#include "util/error.h"
#include "util/log.h"

#include <stdio.h>

static void expect(const char *text, const char *logged)
{
	FILE *real = stderr;
	struct buf expected = {0};
	struct error error;
	char *line = NULL;
	size_t size = 0;

	stderr = open_memstream(&line, &size);
	log_warning("%s", text);
	(void)fclose(stderr);
	stderr = real;
	buf_printf(&expected, "paperknife: warning: %s\n", logged);
	assert_string_equal(line, buf_cstr(&expected));
	buf_free(&expected);
	free(line);
	error_set(&error, "%s", text);
	assert_string_equal(error.text, logged);
}

static void what_a_terminal_obeys_or_hides_is_replaced(void **state)
{
	(void)state;
	expect("a\r\nb\x1b[2J\x7f", "a??b?[2J?");
	/* CSI and NEL in UTF-8, and CSI as one byte. */
	expect("\xc2\x9bK \xc2\x85 \x9bK", "?K ? ?K");
	expect("\u202egpj\u202c \u2067x\u2069 \u200e\u200f\u061c", "?gpj? ?x? ???");
	expect("a\u2028b\u2029c", "a?b?c");
	expect("ad\u200bmin ad\u200dmin", "ad?min ad?min");
	expect("\u00e9\u200d\u200d \u202e\u200c\u202c", "\u00e9\u200d? ???");
	expect("cut \xe2\x80", "cut ?");
}

static void ordinary_text_stays_readable(void **state)
{
	static const char *const names[] = {
		"Entwürfe",
		"Корзина",
		"受信箱",
		"טיוטות",
		"Envoye\u0301s",
		/* Persian and emoji are spelt with joiners. */
		"\u067e\u06cc\u0634\u200c\u0646\u0648\u06cc\u0633",
		"\U0001f469\u200d\U0001f4bb \u2764\ufe0f",
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(names); i++)
		expect(names[i], names[i]);
}

static void an_error_that_is_cut_short_is_still_utf8(void **state)
{
	struct error error;
	struct buf text = {0};

	(void)state;
	add_repeated(&text, "\u00e9", sizeof(error.text));
	error_set(&error, "%s", buf_cstr(&text));
	assert_true(slice_ends_with(slice_of(error.text), SLICE("\u00e9?")));
	buf_free(&text);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(what_a_terminal_obeys_or_hides_is_replaced),
		cmocka_unit_test(ordinary_text_stays_readable),
		cmocka_unit_test(an_error_that_is_cut_short_is_still_utf8),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
