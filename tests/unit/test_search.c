/* Search programs: their limits, their division into queries, and matching over text. */
#include "imap/search/limits.h"
#include "imap/search/plan.h"
#include "imap/search/result.h"
#include "imap/search/text.h"

#include <setjmp.h>

#include <cmocka.h>

static bool is_own(struct slice keyword)
{
	return slice_is(keyword, "$Own");
}

static bool parse(struct slice text, struct imap_search_request *request_r, struct error *error_r)
{
	return imap_search_request_parse(IMAP_VERB_SEARCH, text, is_own, request_r, error_r) &&
	       imap_program_fold(&request_r->program);
}

/* `expected` has the queries, each followed by a semicolon. */
static void check_queries(const char *program, unsigned local, const char *expected)
{
	struct imap_search_request request;
	struct imap_plan plan;
	struct error error;
	struct buf all = {0};

	assert_true(parse(slice_of(program), &request, &error));
	imap_plan_init(&plan, &request.program, local);
	for (size_t i = 0; i < plan.queries.count; i++)
		buf_printf(&all, "%s;", buf_cstr(&plan.queries.items[i].keys));
	assert_string_equal(buf_cstr(&all), expected);
	buf_free(&all);
	imap_plan_free(&plan);
	imap_search_request_free(&request);
}

static void test_queries_are_the_largest_pieces_in_the_clients_words(void **state)
{
	const unsigned rendered = IMAP_NEEDS_PROXY | IMAP_NEEDS_CONTENT;

	(void)state;
	check_queries("SUBJECT a", rendered, "");
	check_queries("seen BODY a NOT (1:3 DRAFT)", rendered, "seen NOT (1:3 DRAFT);");
	check_queries("OR (SEEN LARGER 5) OR DRAFT 7", rendered, "SEEN;OR DRAFT 7;");
	check_queries("KEYWORD $own KEYWORD other", rendered, "KEYWORD other;");
	check_queries("TEXT {1}\r\n) UID $ FROM \"a\\\"b\"", IMAP_NEEDS_PROXY,
		      "TEXT {1}\r\n) FROM \"a\\\"b\";");
}

static bool accepts_repeated(const char *before, size_t times, const char *after)
{
	struct imap_search_request request;
	struct error error = {0};
	struct buf text = {0};

	for (size_t i = 0; i < times; i++)
		buf_add_str(&text, before);
	buf_add_str(&text, "SEEN");
	for (size_t i = 0; i < times; i++)
		buf_add_str(&text, after);

	bool accepted = parse(buf_slice(&text), &request, &error);

	assert_true(accepted || strstr(error.text, "split it up") != NULL);
	imap_search_request_free(&request);
	buf_free(&text);
	return accepted;
}

static void test_limits(void **state)
{
	(void)state;
	assert_true(accepts_repeated("(", IMAP_SEARCH_MAX_DEPTH, ")"));
	assert_false(accepts_repeated("(", IMAP_SEARCH_MAX_DEPTH + 1, ")"));
	assert_true(accepts_repeated("OR ", IMAP_SEARCH_MAX_DEPTH, " DRAFT"));
	assert_false(accepts_repeated("NOT ", 200000, ""));
	assert_true(accepts_repeated("1 ", IMAP_SEARCH_MAX_KEYS - 1, ""));
	assert_false(accepts_repeated("1 ", IMAP_SEARCH_MAX_KEYS, ""));
}

static bool text_matches(const char *program, struct slice message)
{
	struct imap_search_request request;
	struct error error;
	struct buf terms = {0};
	struct buf matches = {0};

	assert_true(parse(slice_of(program), &request, &error));
	imap_text_terms_pack(&request.program, &terms);
	imap_text_match(buf_slice(&terms), message, &matches);

	bool matched = imap_text_matched(buf_slice(&matches), 1);

	buf_free(&terms);
	buf_free(&matches);
	imap_search_request_free(&request);
	return matched;
}

static void test_a_term_is_found_wherever_a_long_text_is_cut(void **state)
{
	(void)state;
	for (size_t padding = 64 * KIB - 12; padding <= 64 * KIB; padding++) {
		struct buf message = {0};

		buf_add_str(&message, "\r\n");
		while (message.len < padding + 2)
			buf_add_char(&message, 'x');
		buf_add_str(&message, "отпуск");
		assert_true(text_matches("BODY {13}\r\nXОТПУСК", buf_slice(&message)));
		assert_false(text_matches("BODY {13}\r\nОТПУСКX", buf_slice(&message)));
		buf_free(&message);
	}
}

static void test_a_term_does_not_span_parts(void **state)
{
	struct slice message = SLICE("Content-Type: multipart/mixed; boundary=b\r\n\r\n"
				     "--b\r\n\r\nfirst\r\n--b\r\n\r\nsecond\r\n--b--\r\n");

	(void)state;
	assert_true(text_matches("BODY second", message));
	assert_false(text_matches("BODY firstsecond", message));
}

static void check_read(const char *line, const char *expected)
{
	struct imap_response response;
	struct imap_seqset set = {0};
	struct buf text = {0};

	assert_true(imap_response_parse(slice_of(line), &response));
	assert_int_equal(imap_search_result_read(&response, &set), expected != NULL);
	imap_seqset_write(&set, &text);
	if (expected != NULL)
		assert_string_equal(buf_cstr(&text), expected);
	buf_free(&text);
	imap_seqset_free(&set);
}

static void test_reading_a_servers_answer(void **state)
{
	(void)state;
	check_read("* SEARCH\r\n", "");
	check_read("* SEARCH 9 2 3 \r\n", "2:3,9");
	check_read("* SEARCH 4 (MODSEQ 77)\r\n", "4");
	check_read("* ESEARCH (TAG \"ALL\") COUNT 3 ALL 5:4,1 MODSEQ 8\r\n", "1,4:5");
	check_read("* ESEARCH (TAG \"a\")\r\n", "");
	check_read("* SEARCH 1 two\r\n", NULL);
	check_read("* ESEARCH ALL 1:\r\n", NULL);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_queries_are_the_largest_pieces_in_the_clients_words),
		cmocka_unit_test(test_limits),
		cmocka_unit_test(test_a_term_is_found_wherever_a_long_text_is_cut),
		cmocka_unit_test(test_a_term_does_not_span_parts),
		cmocka_unit_test(test_reading_a_servers_answer),
	};

	return cmocka_run_group_tests_name("search", tests, NULL, NULL);
}
