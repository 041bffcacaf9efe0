/* Finding ciphertext with no keys: in HTML, in text, in winmail.dat, and for sending. */
#include "crypto/scheme/armored_text.h"
#include "crypto/scheme/protection.h"
#include "crypto/view/attachment.h"
#include "mime/html.h"
#include "mime/tnef.h"
#include "util/alloc.h"

#include <setjmp.h>

#include <cmocka.h>

/* A session key packet of 14 octets and a SEIPD packet of 6, neither of which opens. */
#define DATA "wQ4DAQIDBAUGBwgBAAj/ANIGAWFiY2Rl"
#define ARMOR "-----BEGIN PGP MESSAGE-----\n\n" DATA "\n=AAAA\n-----END PGP MESSAGE-----\n"
#define MIXED(parts) "Content-Type: multipart/mixed; boundary=b\n\n" parts "--b--\n"
#define TEXT(text) "--b\n\n" text "\n"
#define FILE_NAMED(name, content) "--b\nContent-Type: application/x; name=" name "\n\n" content "\n"
#define CONTROL "--b\nContent-Type: application/pgp-encrypted\n\nVersion: 1\n"

static void test_html_in_lines(void **state)
{
	static const char *const cases[][2] = {
		{"<title>a</title><style>b</style><!-- c --><p>&nbsp</p>", "&nbsp\n"},
		{"<h1>A\n  b</h1><p>c<br>d</p><div>e</div><div><b>f</b>g</div>",
		 "A b\n\nc\nd\n\ne\nfg\n"},
		{"a<blockquote>b<blockquote>c</blockquote></blockquote>d",
		 "a\n\n> b\n\n> > c\n\nd\n"},
		{"<pre> a\n  b</pre><table><tr><td>c<td>d<tr><td>e", " a\n  b\n\nc d\ne\n"},
		{"1 < 2 & R&D &lt;&#x20ac;&gt; <a title='>' href=it's>x</a>",
		 "1 < 2 & R&D <\xe2\x82\xac> x\n"},
		{"<script>a</b>c", ""},
	};
	struct buf text = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		buf_clear(&text);
		mime_html_to_lines(&text, slice_of(cases[i][0]));
		assert_string_equal(buf_cstr(&text), cases[i][1]);
	}
	buf_free(&text);
}

static void test_each_block_has_its_own_packets(void **state)
{
	struct armored_reader reader = {
		.rest = SLICE(
			"> -----BEGIN PGP MESSAGE-----\n" ARMOR "> " ARMOR
			"-----BEGIN PGP MESSAGE-----\nMessageID: hhhhhhhhhhhhhhhhhhhhhhhhhhhh\n"
			"Comment:\n" DATA "\n-----END PGP MESSAGE-----")};
	struct armored_block block;
	struct buf packets = {0};

	(void)state;
	for (int i = 0; i < 3; i++) {
		assert_true(armored_text_next(&reader, &block) && block.encrypted);
		assert_int_equal(block.quoted, i == 1);
		buf_clear(&packets);
		armored_text_decode(&block, &packets);
		assert_int_equal(packets.len, 24);
		assert_true(slice_ends_with(buf_slice(&packets), SLICE("abcde")));
	}
	assert_false(armored_text_next(&reader, &block));
	buf_free(&packets);
}

static void test_tnef_that_is_cut_short_is_refused(void **state)
{
	const struct slice stream = SLICE("\x78\x9f\x3e\x22\1\0"
					  "\1\x08\x80\7\0\4\0\0\0IPM\0\xe6\0"
					  "\2\x02\x90\6\0\0\0\0\0\0\0"
					  "\2\x0f\x80\6\0\2\0\0\0hi\xd1\0");
	struct mime_tnef tnef;

	(void)state;
	assert_true(mime_tnef_parse(stream, &tnef));
	assert_true(slice_is(tnef.message_class, "IPM") && slice_is(tnef.attachment, "hi"));
	assert_int_equal(tnef.attachment_count, 1);
	for (size_t lost = 1; lost < 13; lost++)
		assert_false(mime_tnef_parse(slice_head(stream, stream.len - lost), &tnef));
}

static void test_a_file_name_in_no_charset_is_windows_1252(void **state)
{
	struct buf name = {0};

	(void)state;
	attachment_safe_name(&name, SLICE("a/K\xf6ln\0.pdf"), "none");
	assert_string_equal(buf_cstr(&name), "K\xc3\xb6ln.pdf");
	buf_free(&name);
}

static void test_mail_is_encrypted_only_if_all_of_it_is(void **state)
{
	static const struct {
		const char *message;
		enum protection protection;
	} cases[] = {
		{"\n" ARMOR, PROTECTION_ENCRYPTED},
		{"Content-Type: text/html\n\n<pre>" ARMOR, PROTECTION_ENCRYPTED},
		{MIXED(TEXT("") CONTROL FILE_NAMED("a", ARMOR)), PROTECTION_ENCRYPTED},
		{MIXED(TEXT(ARMOR) FILE_NAMED("a.pdf.asc", ARMOR)), PROTECTION_ENCRYPTED},
		{"\nHi\n" ARMOR, PROTECTION_NONE},
		{"\n-----BEGIN PGP MESSAGE-----\n\nHi\n-----END PGP MESSAGE-----\n",
		 PROTECTION_NONE},
		{MIXED(CONTROL FILE_NAMED("a", "Hi")), PROTECTION_NONE},
		{MIXED(CONTROL FILE_NAMED("a", ARMOR "Hi")), PROTECTION_NONE},
		{MIXED(TEXT(ARMOR) FILE_NAMED("a.pgp", "Hi")), PROTECTION_NONE},
		{"Content-Type: application/pkcs7-mime; smime-type=enveloped-data\n\nHi",
		 PROTECTION_NONE},
		{"Content-Type: multipart/signed; boundary=b\n\n" TEXT("Hi") "--b--\n",
		 PROTECTION_SIGNED},
	};
	struct mime_tree tree;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		mime_tree_parse(slice_of(cases[i].message), &tree);
		if (protection_of(tree.parts) != cases[i].protection)
			fail_msg("%s", cases[i].message);
		mime_tree_free(&tree);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_html_in_lines),
		cmocka_unit_test(test_each_block_has_its_own_packets),
		cmocka_unit_test(test_tnef_that_is_cut_short_is_refused),
		cmocka_unit_test(test_a_file_name_in_no_charset_is_windows_1252),
		cmocka_unit_test(test_mail_is_encrypted_only_if_all_of_it_is),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
