/* Encodings and charsets, on the examples of their standards. */
#include "tests/unit/support/bytes.h"

#include "mime/charset.h"
#include "mime/html.h"
#include "mime/lines.h"
#include "mime/transfer.h"
#include "mime/words.h"

#include <sys/resource.h>

struct decoding {
	const char *input;
	const char *output;
	bool valid;
};

static void check_decodings(enum mime_encoding encoding, const struct decoding *cases, size_t count)
{
	struct buf out = {0};

	for (size_t i = 0; i < count; i++) {
		bool valid = mime_decode(&out, encoding, slice_of(cases[i].input));

		assert_built(&out, cases[i].output);
		assert_int_equal(valid, cases[i].valid);
	}
}

/* RFC 4648 10 */
static void base64_has_the_standard_vectors(void **state)
{
	static const char *const encoded[] = {"",	  "Zg==",     "Zm8=",	 "Zm9v",
					      "Zm9vYg==", "Zm9vYmE=", "Zm9vYmFy"};
	struct buf out = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(encoded); i++) {
		mime_base64_encode(&out, slice_make("foobar", i));
		assert_built(&out, encoded[i]);
		assert_true(mime_base64_decode(&out, slice_of(encoded[i])));
		assert_slices_equal(buf_slice(&out), slice_make("foobar", i));
		buf_free(&out);
	}
}

static void base64_salvages_damaged_input(void **state)
{
	static const struct decoding cases[] = {
		{" Zm\r\n9vY g=\t=\r\n", "foob", true},
		{"Zm9vYg", "foob", false},
		{"Zm9vYg=", "foob", false},
		{"Zm*9v", "foo", false},
		{"Zg==Zm8=", "ffo", false},
		{"Zm9v=", "foo", false},
	};

	(void)state;
	check_decodings(MIME_ENCODING_BASE64, cases, COUNT_OF(cases));
}

static void quoted_printable_is_decoded(void **state)
{
	static const struct decoding cases[] = {
		{"a=3Db=c3=A4", "a=b\xc3\xa4", true},
		{"soft =\r\nbreak= \t\nhere=", "soft breakhere", true},
		{"padded \t\r\nkept=20\n", "padded\r\nkept \r\n", true},
		{"1=2 =G0", "1=2 =G0", false},
	};

	(void)state;
	check_decodings(MIME_ENCODING_QUOTED_PRINTABLE, cases, COUNT_OF(cases));
}

/* RFC 3156 3 */
static void quoted_printable_shields_fragile_lines(void **state)
{
	struct buf text = {0}, out = {0};

	(void)state;
	mime_qp_encode(&out, SLICE("From me \r\n.\r\n--b\r\nlone\n=\t"));
	assert_built(&out, "=46rom me=20\r\n=2E\r\n=2D-b\r\nlone=0A=3D=09");
	add_repeated(&text, "x", 75);
	buf_add_str(&text, "From me");
	mime_qp_encode(&out, buf_slice(&text));
	assert_slice(slice_skip(buf_slice(&out), 75), "=\r\n=46rom me");
	buf_free(&text);
	buf_free(&out);
}

static void encodings_are_named(void **state)
{
	(void)state;
	assert_int_equal(mime_encoding_parse(SLICE("(a) BASE64 (b);")), MIME_ENCODING_BASE64);
	assert_int_equal(mime_encoding_parse(SLICE("base64 binary")), MIME_ENCODING_UNKNOWN);
	assert_int_equal(mime_encoding_of(SLICE("Subject: a\r\n")), MIME_ENCODING_7BIT);
}

static void line_ends_become_canonical(void **state)
{
	struct buf out = {0};

	(void)state;
	assert_slice(mime_as_crlf(SLICE("\na\r\nb\rc\nd"), &out), "\r\na\r\nb\rc\r\nd");
	assert_true(mime_is_7bit(SLICE("a\r\nb")));
	assert_false(mime_is_7bit(SLICE("a\rb")));
	buf_set(&out, SLICE(""));
	add_repeated(&out, "x", 999);
	assert_false(mime_is_7bit(buf_slice(&out)));
	buf_free(&out);
}

/* The bytes are those of Python's codecs. */
static void charsets_convert_both_ways(void **state)
{
	static const char *const cases[][3] = {
		{"ISO_8859-1", "\xe4", "ä"},
		{"windows-1252", "\x80", "€"},
		{"KOI8-R", "\xc4\xc1", "да"},
		{"iso-2022-jp", "\x1b$BF|K\\\x1b(B", "日本"},
		{"Shift_JIS", "\x93\xfa\x96\x7b", "日本"},
		{"gb2312", "\xd6\xd0", "中"},
		{"ks_c_5601-1987", "\xc7\xd1", "한"},
		{"windows-1255", "\xe0", "א"},
	};
	struct buf out = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_true(
			mime_charset_to_utf8(&out, slice_of(cases[i][0]), slice_of(cases[i][1])));
		assert_built(&out, cases[i][2]);
		assert_true(
			mime_charset_from_utf8(&out, slice_of(cases[i][0]), slice_of(cases[i][2])));
		assert_built(&out, cases[i][1]);
	}
}

static void what_a_charset_lacks_is_replaced(void **state)
{
	struct buf out = {0};

	(void)state;
	assert_false(mime_charset_to_utf8(&out, SLICE("x-unknown"), SLICE("ä\xff\xfe!\xc3")));
	assert_built(&out, "ä\uFFFD!\uFFFD");
	assert_false(mime_charset_from_utf8(&out, SLICE("latin1"), SLICE("ä€!")));
	assert_built(&out, "\xe4?!");
	assert_false(mime_charset_from_utf8(&out, SLICE(""), SLICE("ä!")));
	assert_built(&out, "?!");
	assert_false(mime_charset_is_known(SLICE("latin1//TRANSLIT")));
}

static void preloaded_charsets_open_no_file(void **state)
{
	struct rlimit files, none;
	struct buf out = {0};

	(void)state;
	mime_charset_preload();
	assert_int_equal(getrlimit(RLIMIT_NOFILE, &files), 0);
	none = (struct rlimit){0, files.rlim_max};
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &none), 0);
	mime_charset_to_utf8(&out, SLICE("big5"), SLICE("\xa4\xa4"));
	mime_charset_from_utf8(&out, SLICE("iso-8859-7"), SLICE("α"));
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &files), 0);
	assert_built(&out, "中\xe1");
}

/* The first five follow RFC 2047 8. */
static void encoded_words_are_decoded(void **state)
{
	static const char *const cases[][2] = {
		{"(=?ISO-8859-1?Q?a?= b)", "(a b)"},
		{"(=?ISO-8859-1?Q?a?=\r\n  =?ISO-8859-1?Q?b?=)", "(ab)"},
		{"(=?ISO-8859-1?Q?a_b?=)", "(a b)"},
		{"(=?ISO-8859-1?Q?a?= =?ISO-8859-2?Q?_b?=)", "(a b)"},
		{"=?ISO-8859-1?Q?Andr=E9?= P", "André P"},
		{"=?latin1*de?b?5A==?=", "ä"},
		{"=?utf-8?q?=C3?= =?UTF-8?q?=A4?=", "ä"},
		{"=?utf-8?x?a?= =? ?=", "=?utf-8?x?a?= =? ?="},
	};
	struct buf out = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		mime_words_decode(&out, slice_of(cases[i][0]));
		assert_built(&out, cases[i][1]);
	}
}

static void only_unsafe_text_is_encoded(void **state)
{
	struct buf out = {0};

	(void)state;
	mime_words_encode(&out, SLICE("Plain, this"));
	assert_built(&out, "Plain, this");
	mime_words_encode(&out, SLICE("a\nb"));
	assert_built(&out, "=?UTF-8?B?YQpi?=");
	mime_words_encode(&out, SLICE("=?"));
	assert_built(&out, "=?UTF-8?B?PT8=?=");
	mime_words_encode_phrase(&out, SLICE("B, \"Bob\" <x@y>"));
	assert_built(&out, "\"B, \\\"Bob\\\" <x@y>\"");
}

static void html_loses_its_markup(void **state)
{
	struct buf out = {0};

	(void)state;
	mime_html_to_text(&out, SLICE("<style>p{}</style><p title='>'>caf&eacute;<!-- <b> -->&#x21;"
				      "<blockquote>q</blockquote>&#8364;<script>never ends"));
	assert_built(&out, "café!\n> q\n€ ");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(base64_has_the_standard_vectors),
		cmocka_unit_test(base64_salvages_damaged_input),
		cmocka_unit_test(quoted_printable_is_decoded),
		cmocka_unit_test(quoted_printable_shields_fragile_lines),
		cmocka_unit_test(encodings_are_named),
		cmocka_unit_test(line_ends_become_canonical),
		cmocka_unit_test(charsets_convert_both_ways),
		cmocka_unit_test(what_a_charset_lacks_is_replaced),
		cmocka_unit_test(preloaded_charsets_open_no_file),
		cmocka_unit_test(encoded_words_are_decoded),
		cmocka_unit_test(only_unsafe_text_is_encoded),
		cmocka_unit_test(html_loses_its_markup),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
