/* Dividing commands, and reading the providers' refusals. */
#include "imap/division.h"
#include "proxy/upstream/refusal.h"

#include <setjmp.h>

#include <cmocka.h>

/* The mailbox has the UIDs 10, 20, ..., 70. `expected` has each part with a "|" behind it. */
static void assert_parts(const char *command, size_t length, uint32_t messages,
			 const char *expected)
{
	const struct imap_limits limits = {length, messages, UINT32_MAX};
	struct imap_division *division;
	struct imap_uid_map map = {0};
	struct imap_response ok;
	struct buf parts = {0};

	imap_response_parse(SLICE("a OK Done"), &ok);
	imap_uid_map_grow(&map, 7);
	for (uint32_t seq = 1; seq <= 7; seq++)
		imap_uid_map_learn(&map, seq, 10 * seq);
	division = imap_division_new(slice_of(command), &limits, &map);
	assert_true(division == NULL || imap_may_exceed(slice_of(command), &limits));
	for (bool more = division != NULL; more; more = imap_division_take(division, &ok)) {
		imap_division_next(division, &parts);
		buf_add_char(&parts, '|');
	}
	assert_string_equal(buf_cstr(&parts), expected);
	imap_division_free(division);
	imap_uid_map_free(&map);
	buf_free(&parts);
}

static void sets_are_cut_at_the_limit_of_messages(void **state)
{
	(void)state;
	assert_parts("FETCH 1:* FLAGS", 1000, 3, "FETCH 1:3 FLAGS|FETCH 4:6 FLAGS|FETCH 7 FLAGS|");
	assert_parts("UID EXPUNGE 1:4294967295", 1000, 4,
		     "UID EXPUNGE 1:40|UID EXPUNGE 41:4294967295|");
	assert_parts("uid store 70,5:25,40:50 FLAGS ()", 1000, 2,
		     "uid store 5:25 FLAGS ()|uid store 40:50 FLAGS ()|uid store 70 FLAGS ()|");
	assert_parts("MOVE 2:4,7 x", 1000, 3, "UID MOVE 20:40 x|UID MOVE 70 x|");
	assert_parts("SEARCH RETURN (ALL) CHARSET UTF-8 OR 1 SEEN", 1000, 4,
		     "SEARCH RETURN (ALL) CHARSET UTF-8 1:4 OR 1 SEEN|"
		     "SEARCH RETURN (ALL) CHARSET UTF-8 5:7 OR 1 SEEN|");
	assert_parts("UID SEARCH ALL", 1000, 4,
		     "UID SEARCH UID 1:40 ALL|UID SEARCH UID 41:70 ALL|");
}

static void sets_are_cut_at_the_limit_of_length(void **state)
{
	(void)state;
	assert_parts("UID EXPUNGE 1000000001,1000000003,1000000005,1000000007,1000000009", 64,
		     UINT32_MAX,
		     "UID EXPUNGE 1000000001,1000000003|UID EXPUNGE 1000000005,1000000007|"
		     "UID EXPUNGE 1000000009|");
}

static void what_fits_or_cannot_be_divided_goes_whole(void **state)
{
	(void)state;
	assert_parts("UID FETCH 1:35 FLAGS", 1000, 3, "");
	assert_parts("FETCH 1:8 FLAGS", 1000, 3, "");
	assert_parts("FETCH 1:x FLAGS", 1000, 3, "");
	assert_parts("UID FETCH 1:* FLAGS (CHANGEDSINCE 1 VANISHED)", 1000, 3, "");
	assert_parts("SEARCH RETURN (COUNT) ALL", 1000, 3, "");
	assert_parts("EXPUNGE", 1000, 3, "");
}

static void waits_are_read_in_any_unit(void **state)
{
	(void)state;
	assert_int_equal(refusal_wait(SLICE("Suggested Backoff Time: 299961 milliseconds")),
			 299961);
	assert_int_equal(refusal_wait(SLICE("4.7.0 Rate limit, retry in 30 seconds")), 30000);
	assert_int_equal(refusal_wait(SLICE("Throttled for 2 Minutes")), 120000);
	assert_int_equal(refusal_wait(SLICE("Throttled (0.001 + 0.020 secs).")), 0);
}

static void a_wrong_password_is_told_from_a_busy_server(void **state)
{
	(void)state;
	assert_false(refusal_spares_credentials(SLICE("(#AUTH005) Too many bad auth attempts.")));
	assert_true(refusal_spares_credentials(SLICE("Maximum number of connections exceeded")));
	assert_false(
		refusal_explains(SLICE("[AUTHENTICATIONFAILED] Invalid credentials (Failure)")));
	assert_true(refusal_explains(SLICE("Basic authentication is disabled.")));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sets_are_cut_at_the_limit_of_messages),
		cmocka_unit_test(sets_are_cut_at_the_limit_of_length),
		cmocka_unit_test(what_fits_or_cannot_be_divided_goes_whole),
		cmocka_unit_test(waits_are_read_in_any_unit),
		cmocka_unit_test(a_wrong_password_is_told_from_a_busy_server),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
