/* The words for how far work has come. */
#include "tests/unit/support/bytes.h"

#include "util/progress.h"

static void expect(uint64_t done, uint64_t total, uint64_t milliseconds, const char *words)
{
	const struct progress progress = {.unit = "keys", .done = done, .total = total};
	struct buf text = {0};

	progress_describe(&progress, milliseconds, &text);
	assert_string_equal(buf_cstr(&text), words);
	buf_free(&text);
}

static void test_rate_and_time_left(void **state)
{
	(void)state;
	expect(0, 100, 0, "0 of 100 keys");
	expect(250, 1000, 5000, "250 of 1000 keys, 50 a second, 15 s left");
	expect(14, 854, 10000, "14 of 854 keys, 1.4 a second, 10 min left");
	expect(14, 20000, 10000, "14 of 20000 keys, 1.4 a second, 3 h 58 min left");
	expect(7, 7, 0, "7 of 7 keys, 7000 a second, 0 s left");
}

int main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(test_rate_and_time_left)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
