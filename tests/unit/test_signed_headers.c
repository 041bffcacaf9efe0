/* The canonical form of fields, and what a Signed field may claim. */
#include "crypto/scheme/signed_headers.h"
#include "crypto/scheme/signed_headers_canonical.h"
#include "util/alloc.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* The digest is that of "abc" (RFC 1321 A.5). */
#define MESSAGE                                                                                             \
	"From: a@example.org\r\nSubject: s\r\nReceived: 1\r\nReceived: 2\r\n"                               \
	"Content-Type: multipart/mixed; boundary=b\r\n\r\n"                                                 \
	"--b\r\nContent-MD5: kAFQmDzST7DWlj99KOF/cg==\r\nContent-Transfer-Encoding: base64\r\n\r\nYWJj\r\n" \
	"--b\r\nContent-Type: message/rfc822\r\n\r\nSubject: inner\r\n\r\ntext\r\n"                         \
	"--b\r\nContent-MD5: kAFQmDzST7DWlj99KOF/cg==\r\n\r\nabd\r\n--b--\r\n"
#define PARAMETERS "; protocol=foobar; sig=\"eHl6\r\n =AAAA\""

static void test_canonical_forms(void **state)
{
	static const char *const cases[][3] = {
		{"SUBJECT", "one \t two\r\n  (\"three", "subject: one two (\"three"},
		{"X-Note", "=?x?Q?a_b?=\r\n =?y?b?Yw==?= d =?x?Z?e?=", "x-note: a bc d =?x?Z?e?="},
		{"To", "\"Bob \\\" B\" < \"b\" @example.org >", "to: Bob\\\"B<\"b\"@example.org>"},
		{"To", "=?x?Q?B_B?= (a\r\n  (=?x?Q?b_c?=) \\) d)", "to: BB(a (b c) \\) d)"},
		{"To", "\"=?x?Q?a?=\" b@[ 1 (2 ]", "to: =?x?Q?a?=b@[1(2]"},
		{"Date", "(a) Fri, 2 Jan 1970\r\n 01:00:01 +0100 (b)", "date: (a)86401(b)"},
		{"Received", "Fri, 2 Jan 1970", "received: Fri,2Jan1970"},
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct buf out = {0};

		assert_true(signed_headers_canonicalize(&out, slice_of(cases[i][0]),
							slice_of(cases[i][1]), true));
		assert_true(slice_ends_with(buf_slice(&out), SLICE("\r\n")));
		buf_truncate(&out, out.len - 2);
		assert_string_equal(buf_cstr(&out), cases[i][2]);
		buf_free(&out);
	}
}

static void test_fields_with_no_canonical_form(void **state)
{
	static const char *const cases[][2] = {
		{"To", "((a)"},
		{"To", "<a"},
		{"To", "[a"},
		{"To", "\"a\\\""},
		{"To", "a)"},
		{"Date", "soon"},
		{"Date", "31 Apr 2026 10:00:00 +0000"},
		{"Subject", "=?x?Q?a=0D=0Akeywords:_b?="},
	};
	struct buf out = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		assert_false(signed_headers_canonicalize(&out, slice_of(cases[i][0]),
							 slice_of(cases[i][1]), true));
	buf_free(&out);
}

static struct signed_headers_claim claim_of(const char *value)
{
	char *message = xasprintf("Signed-7: %s\r\n" MESSAGE, value);
	struct signed_headers_claim claim;

	assert_false(signed_headers_read(slice_of(message), 0, &claim));
	assert_true(signed_headers_read(slice_of(message), 7, &claim));
	free(message);
	return claim;
}

static void test_references_are_reduced_in_order(void **state)
{
	struct signed_headers_claim claim = claim_of(
		"subject, mail-standard,-Content-Type (c), +subject/2/1,content-md5/1,FROM" PARAMETERS);

	(void)state;
	assert_null(claim.problem);
	assert_string_equal(buf_cstr(&claim.data),
			    "signed-7: subject,mail-standard,-Content-Type(c),+subject/2/1,"
			    "content-md5/1,FROM;protocol=foobar\r\n"
			    "subject: s\r\nfrom: a@example.org\r\nsubject: inner\r\n"
			    "content-md5: kAFQmDzST7DWlj99KOF/cg==\r\n");
	assert_string_equal(buf_cstr(&claim.signature), "xyz");
	assert_true(slice_starts_with(buf_slice(&claim.verified), SLICE("Verified-7: ")));
	assert_non_null(strstr(buf_cstr(&claim.verified), "content-md5/1\""));
	signed_headers_claim_free(&claim);
}

static void test_claims_that_earn_nothing(void **state)
{
	static const char *const cases[][2] = {
		{"news-standard,-from" PARAMETERS, "From and Subject"},
		{"from,subject/2/1" PARAMETERS, "From and Subject"},
		{"from,subject,received" PARAMETERS, "twice"},
		{"from,subject,content-md5/3" PARAMETERS, "Content-MD5"},
		{"from,subject,subject/4" PARAMETERS, "not there"},
		{"from,subject,subject/0" PARAMETERS, "not there"},
		{"from,subject,subject/1/1" PARAMETERS, "not there"},
		{"from,,subject" PARAMETERS, "malformed"},
		{"from,subject" PARAMETERS " (unsigned)", "malformed"},
		{"from,subject" PARAMETERS "; key=1", "malformed"},
		{"from,subject; protocol=other; sig=\"eHl6\"", "protocol"},
		{"from,subject; protocol=foobar", "no readable signature"},
		{"from,subject" PARAMETERS "\r\nSigned-7: x", "twice"},
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct signed_headers_claim claim = claim_of(cases[i][0]);

		assert_non_null(claim.problem);
		assert_non_null(strstr(claim.problem, cases[i][1]));
		assert_int_equal(claim.verified.len, 0);
		signed_headers_claim_free(&claim);
	}
}

static void test_references_are_bounded(void **state)
{
	struct signed_headers_claim claim;
	struct buf value = {0};

	(void)state;
	for (int i = 0; i < SIGNED_HEADERS_MAX_REFERENCES; i++)
		buf_printf(&value, "f%d,", i);
	buf_add_str(&value, "mail-standard" PARAMETERS);
	claim = claim_of(buf_cstr(&value));
	assert_non_null(strstr(claim.problem, "too many"));
	signed_headers_claim_free(&claim);
	buf_free(&value);
}

static void test_our_name_is_recognized_in_disguise(void **state)
{
	(void)state;
	assert_true(signed_headers_is_our_verified_field(SLICE("verified-9"),
							 SLICE("\"Paper\\knife\"")));
	assert_true(signed_headers_is_our_verified_field(SLICE("Verified"),
							 SLICE("=?x?B?UGFwZXI=?=\r\n knife")));
	assert_false(
		signed_headers_is_our_verified_field(SLICE("Verified"), SLICE("list@example.org")));
	assert_false(
		signed_headers_is_our_verified_field(SLICE("Verified-By"), SLICE("paperknife")));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_canonical_forms),
		cmocka_unit_test(test_fields_with_no_canonical_form),
		cmocka_unit_test(test_references_are_reduced_in_order),
		cmocka_unit_test(test_claims_that_earn_nothing),
		cmocka_unit_test(test_references_are_bounded),
		cmocka_unit_test(test_our_name_is_recognized_in_disguise),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
