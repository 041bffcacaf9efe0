/* OpenPGP framing, armor and message grammar, on packets written out from RFC 9580's rules. */
#include "crypto/rfc9580/armor.h"
#include "crypto/rfc9580/limits.h"
#include "crypto/rfc9580/message.h"
#include "util/alloc.h"

#include <setjmp.h>
#include <stdarg.h>

#include <bzlib.h>
#include <cmocka.h>
#include <zlib.h>

#define LITERAL "\xcb\x08\x62\0\0\0\0\0hi"
#define ONE_PASS "\xc4\x01\x03"
#define SIGNATURE "\xc2\x01\x04"
#define MARKER "\xca\x03PGP"
#define PADDING "\xd5\x02zz"
#define PKESK_V3 "\xc1\x0a\x03\x01\x02\x03\x04\x05\x06\x07\x08\x12"
#define PKESK_V6_HIDDEN "\xc1\x03\x06\x00\x19"
#define SEIPD_V1 "\xd2\x01\x01"

static void test_every_length_form_is_read(void **state)
{
	static const struct slice forms[] = {
		SLICE_INIT("\xcb\x03xyz"),	  SLICE_INIT("\xcb\xff\0\0\0\x03xyz"),
		SLICE_INIT("\xcb\xe1xy\x01z"),	  SLICE_INIT("\xcb\xe1xy\xe0z\x00"),
		SLICE_INIT("\xac\x03xyz"),	  SLICE_INIT("\xad\0\x03xyz"),
		SLICE_INIT("\xae\0\0\0\x03xyz"),  SLICE_INIT("\xafxyz"),
		SLICE_INIT(MARKER "\xcb\x03xyz"),
	};
	struct buf scratch = {0};
	struct packet packet;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(forms); i++) {
		struct slice rest = forms[i];

		assert_true(packet_next(&rest, &packet));
		assert_int_equal(packet.type, PACKET_LITERAL);
		buf_clear(&scratch);
		packet_append_body(&scratch, &packet);
		assert_true(slice_equal(buf_slice(&scratch), SLICE("xyz")));
		assert_int_equal(rest.len, 0);
	}
	buf_free(&scratch);
}

static void test_broken_framing_is_not_taken_for_the_end(void **state)
{
	static const struct slice broken[] = {
		SLICE_INIT("\xcb"),
		SLICE_INIT("\xcb\x04xyz"),
		SLICE_INIT("\xcb\xe1xy"),
		SLICE_INIT("\x4b\x01x"),
		SLICE_INIT("\xc2\xe1xy\x01z"),
		SLICE_INIT("\xcb\xff\xff\xff\xff\xff"),
	};
	struct packet packet;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(broken); i++) {
		struct slice rest = broken[i];

		assert_false(packet_next(&rest, &packet));
		assert_int_not_equal(rest.len, 0);
	}
}

static void test_lengths_are_written_in_their_shortest_form(void **state)
{
	static const char zeroes[8384];
	static const struct {
		size_t len;
		struct slice header;
	} cases[] = {
		{191, SLICE_INIT("\xc2\xbf")},
		{192, SLICE_INIT("\xc2\xc0\x00")},
		{8383, SLICE_INIT("\xc2\xdf\xff")},
		{8384, SLICE_INIT("\xc2\xff\0\0\x20\xc0")},
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct buf out = {0};

		packet_write(&out, PACKET_SIGNATURE, slice_make(zeroes, cases[i].len));
		assert_true(slice_starts_with(buf_slice(&out), cases[i].header));
		assert_int_equal(out.len, cases[i].header.len + cases[i].len);
		buf_free(&out);
	}
}

static void test_a_keyring_splits_at_primary_keys(void **state)
{
	struct slice rest = SLICE("\xc6\x01k\xcd\x01u" SIGNATURE "\xc5\x01s\xc7\x01t" PADDING);
	struct slice key;

	(void)state;
	assert_true(packet_next_key(&rest, &key));
	assert_true(slice_equal(key, SLICE("\xc6\x01k\xcd\x01u" SIGNATURE)));
	assert_true(packet_next_key(&rest, &key));
	assert_true(slice_equal(key, SLICE("\xc5\x01s\xc7\x01t")));
	assert_false(packet_next_key(&rest, &key));
	assert_int_equal(rest.len, 0);
}

/* 21CF02 is the published check value of CRC-24/OPENPGP. */
static void test_armor_has_the_right_checksum(void **state)
{
	struct buf out = {0};

	(void)state;
	armor_write(&out, "MESSAGE", SLICE("123456789"), true);
	assert_string_equal(buf_cstr(&out), "-----BEGIN PGP MESSAGE-----\r\n\r\nMTIzNDU2Nzg5\r\n"
					    "=Ic8C\r\n-----END PGP MESSAGE-----\r\n");
	buf_free(&out);
}

static void test_armor_is_read_as_it_arrives(void **state)
{
	static const char *const texts[] = {
		"-----BEGIN PGP MESSAGE-----\nVersion: 1\n\neHl6dw==\n=AAAA\n-----END PGP MESSAGE-----",
		"\xef\xbb\xbf-----BEGIN PGP MESSAGE----- \r\neHl6\r\n\r\ndw\r\n==\r\n"
		"-----END PGP MESSAGE-----\r\n",
		"\xc3\x9c\n-----BEGIN PGP SIGNATURE-----\n\nAAAA\n"
		"-----BEGIN PGP MESSAGE-----\n\neHl6\n-----END PGP MESSAGE-----\ntext\n"
		"-----BEGIN PGP MESSAGE-----\n\ndw==\n-----END PGP MESSAGE-----\n",
	};
	struct buf scratch = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(texts); i++)
		assert_true(slice_equal(armor_unwrap(slice_of(texts[i]), &scratch), SLICE("xyzw")));
	assert_int_equal(armor_unwrap(slice_head(slice_of(texts[0]), 55), &scratch).len, 0);
	buf_free(&scratch);
}

static enum rfc9580_result read_content(struct slice packets, size_t max_size)
{
	struct rfc9580_content content;
	struct buf copy = {0};
	enum rfc9580_result result;

	buf_add(&copy, packets);
	result = rfc9580_content_read(&copy, max_size, &content);
	assert_true((result == RFC9580_OK) == (content.literal.len > 0));
	rfc9580_content_free(&content);
	return result;
}

static void test_a_message_holds_exactly_one_literal(void **state)
{
	static const struct slice good[] = {
		SLICE_INIT(LITERAL),
		SLICE_INIT(SIGNATURE LITERAL),
		SLICE_INIT(MARKER ONE_PASS LITERAL SIGNATURE PADDING),
		SLICE_INIT("\xa3\0" ONE_PASS LITERAL SIGNATURE),
	};
	static const struct slice bad[] = {
		SLICE_INIT(""),
		SLICE_INIT(LITERAL LITERAL),
		SLICE_INIT(ONE_PASS LITERAL SIGNATURE LITERAL),
		SLICE_INIT(ONE_PASS LITERAL LITERAL SIGNATURE),
		SLICE_INIT("\xc8\x0b\0" LITERAL LITERAL),
		SLICE_INIT("\xa3\0" LITERAL LITERAL),
		SLICE_INIT(ONE_PASS LITERAL),
		SLICE_INIT(LITERAL SIGNATURE),
		SLICE_INIT(LITERAL "x"),
		SLICE_INIT("\xe7\0" LITERAL),
		SLICE_INIT("\xcb\x03\x62\x09x"),
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(good); i++)
		assert_int_equal(read_content(good[i], 2), RFC9580_OK);
	for (size_t i = 0; i < COUNT_OF(bad); i++)
		assert_int_equal(read_content(bad[i], 2), RFC9580_DAMAGED);
}

static void test_size_nesting_and_signatures_are_bounded(void **state)
{
	struct buf packets = {0};

	(void)state;
	assert_int_equal(read_content(SLICE(LITERAL), 1), RFC9580_OVER_LIMIT);
	assert_int_equal(read_content(SLICE("\xa3\0\xa3\0" LITERAL), 2), RFC9580_OK);
	assert_int_equal(read_content(SLICE("\xa3\0\xa3\0\xa3\0" LITERAL), 2), RFC9580_OVER_LIMIT);
	for (int i = 0; i <= RFC9580_MAX_SIGNATURES; i++)
		buf_add(&packets, SLICE(SIGNATURE));
	buf_add(&packets, SLICE(LITERAL));
	assert_int_equal(read_content(buf_slice(&packets), 2), RFC9580_OVER_LIMIT);
	assert_int_equal(read_content(slice_skip(buf_slice(&packets), 3), 2), RFC9580_OK);
	buf_free(&packets);
}

static void test_decompression_is_bounded_and_must_end(void **state)
{
	const size_t size = 2 * MIB;
	char *literal = xcalloc(1, size);
	char zlib[8192] = "\xa3\x02";
	char bzip2[8192] = "\xa3\x03";
	uLongf zlib_len = sizeof(zlib) - 2;
	unsigned bzip2_len = sizeof(bzip2) - 2;
	struct slice packets[2];

	(void)state;
	literal[0] = '\xaf';
	assert_int_equal(compress((Bytef *)zlib + 2, &zlib_len, (Bytef *)literal, size), Z_OK);
	assert_int_equal(BZ2_bzBuffToBuffCompress(bzip2 + 2, &bzip2_len, literal, size, 1, 0, 0),
			 BZ_OK);
	packets[0] = slice_make(zlib, zlib_len + 2);
	packets[1] = slice_make(bzip2, bzip2_len + 2);
	for (size_t i = 0; i < COUNT_OF(packets); i++) {
		assert_int_equal(read_content(packets[i], size), RFC9580_OK);
		assert_int_equal(read_content(packets[i], KIB), RFC9580_OVER_LIMIT);
		assert_int_equal(read_content(slice_head(packets[i], packets[i].len - 5), size),
				 RFC9580_DAMAGED);
	}
	free(literal);
}

static void test_recipients_and_container_are_found(void **state)
{
	struct rfc9580_recipient recipient;
	struct rfc9580_encrypted encrypted;
	struct slice packets = SLICE(PKESK_V3 "\xc1\x01\x09" PKESK_V6_HIDDEN SEIPD_V1);

	(void)state;
	assert_int_equal(rfc9580_encrypted_parse(packets, &encrypted), RFC9580_OK);
	assert_int_equal(encrypted.container, RFC9580_CONTAINER_SEIPD_V1);
	assert_true(rfc9580_recipient_next(&encrypted.session_keys, &recipient));
	assert_int_equal(recipient.key_id, 0x0102030405060708);
	assert_true(rfc9580_recipient_next(&encrypted.session_keys, &recipient));
	assert_int_equal(recipient.key_id, 0);
	assert_false(rfc9580_recipient_next(&encrypted.session_keys, &recipient));
}

static void test_nothing_may_stand_beside_the_container(void **state)
{
	struct rfc9580_encrypted encrypted;
	struct buf packets = {0};

	(void)state;
	assert_int_equal(rfc9580_encrypted_parse(SLICE(PKESK_V3 SEIPD_V1 LITERAL), &encrypted),
			 RFC9580_DAMAGED);
	assert_int_equal(rfc9580_encrypted_parse(SLICE(LITERAL PKESK_V3 SEIPD_V1), &encrypted),
			 RFC9580_DAMAGED);
	for (int i = 0; i <= RFC9580_MAX_RECIPIENTS; i++)
		buf_add(&packets, SLICE(PKESK_V3));
	buf_add(&packets, SLICE(SEIPD_V1));
	assert_int_equal(rfc9580_encrypted_parse(buf_slice(&packets), &encrypted),
			 RFC9580_OVER_LIMIT);
	buf_free(&packets);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_every_length_form_is_read),
		cmocka_unit_test(test_broken_framing_is_not_taken_for_the_end),
		cmocka_unit_test(test_lengths_are_written_in_their_shortest_form),
		cmocka_unit_test(test_a_keyring_splits_at_primary_keys),
		cmocka_unit_test(test_armor_has_the_right_checksum),
		cmocka_unit_test(test_armor_is_read_as_it_arrives),
		cmocka_unit_test(test_a_message_holds_exactly_one_literal),
		cmocka_unit_test(test_size_nesting_and_signatures_are_bounded),
		cmocka_unit_test(test_decompression_is_bounded_and_must_end),
		cmocka_unit_test(test_recipients_and_container_are_found),
		cmocka_unit_test(test_nothing_may_stand_beside_the_container),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
