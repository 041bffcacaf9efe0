/* Autocrypt Level 1's rules for reading fields and updating a peer, and Web Key Directory URLs. */
#include "crypto/peers/peer.h"
#include "crypto/peers/sightings.h"
#include "crypto/peers/wkd.h"
#include "crypto/view/view.h"
#include "util/alloc.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define DAY 86400
#define NOW (100 * DAY)
/* A Public Key packet and a Signature packet, of one octet each. */
#define KEYDATA "keydata=xgEE\r\n wgEE"
#define FROM "From: Alice <Alice@Example.org>\r\n"
#define AUTOCRYPT "Autocrypt: addr=alice@example.org; " KEYDATA "\r\n"

static size_t count_certificates(struct slice rest, enum peer_source source)
{
	struct peer_sighting sighting;
	size_t count = 0;

	while (peer_sighting_unpack(&rest, &sighting))
		count += sighting.source == source && sighting.certificate.data.len > 0;
	assert_int_equal(rest.len, 0);
	return count;
}

static void test_which_autocrypt_fields_are_valid(void **state)
{
	static const struct {
		size_t count;
		const char *header;
	} cases[] = {
		{1, FROM AUTOCRYPT},
		{1, FROM "Autocrypt: addr=ALICE@example.org; _note=x; prefer-encrypt=y; " KEYDATA},
		{1, FROM AUTOCRYPT "Autocrypt: addr=alice@example.org; level=2; " KEYDATA},
		{0, FROM "Autocrypt: addr=alice@example.org; level=2; " KEYDATA},
		{0, FROM "Autocrypt: addr=carol@example.org; " KEYDATA},
		{0, FROM "Autocrypt: " KEYDATA},
		{0, FROM "Autocrypt: addr=alice@example.org; keydata=eHl6"},
		{0, FROM "Autocrypt: addr=alice@example.org; keydata=xQEEwgEE"},
		{0, FROM AUTOCRYPT AUTOCRYPT},
		{0, FROM FROM AUTOCRYPT},
		{0, "From: alice@example.org, carol@example.org\r\n" AUTOCRYPT},
		{0, FROM AUTOCRYPT "Content-Type: multipart/report; boundary=b"},
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct buf out = {0};

		peers_sightings_of_header(slice_of(cases[i].header), NOW, &out);
		assert_int_equal(count_certificates(buf_slice(&out), PEER_AUTOCRYPT),
				 cases[i].count);
		buf_free(&out);
	}
}

static void test_the_effective_date_is_never_in_the_future(void **state)
{
	static const struct {
		int64_t time;
		const char *header;
	} cases[] = {
		{DAY, FROM "Date: 2 Jan 1970 00:00:00 +0000"},
		{NOW, FROM "Date: 2 Jan 2030 00:00:00 +0000"},
		{NOW, FROM},
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct peer_sighting sighting;
		struct buf out = {0};
		struct slice rest;

		peers_sightings_of_header(slice_of(cases[i].header), NOW, &out);
		rest = buf_slice(&out);
		assert_true(peer_sighting_unpack(&rest, &sighting));
		assert_int_equal(sighting.certificate.time, cases[i].time);
		buf_free(&out);
	}
}

static void test_gossip_is_encrypted_and_about_recipients(void **state)
{
	struct view view = {.status = VIEW_SIGNED_ONLY};
	struct buf out = {0};

	(void)state;
	buf_add_str(&view.bytes, FROM "To: bob@example.org\r\nCc: Carol@example.org\r\n\r\n");
	buf_add_str(&view.outer_header, "Autocrypt-Gossip: addr=bob@example.org; " KEYDATA "\r\n");
	buf_add_str(&view.payload_header,
		    "Autocrypt-Gossip: addr=carol@example.org; " KEYDATA "\r\n"
		    "Autocrypt-Gossip: addr=arol@example.org; " KEYDATA "\r\n");
	peers_sightings_of_view(&view, NOW, &out);
	assert_int_equal(count_certificates(buf_slice(&out), PEER_GOSSIP), 0);
	view.status = VIEW_ENCRYPTED_ONLY;
	peers_sightings_of_view(&view, NOW, &out);
	assert_int_equal(count_certificates(buf_slice(&out), PEER_GOSSIP), 1);
	buf_free(&view.bytes);
	buf_free(&view.outer_header);
	buf_free(&view.payload_header);
	buf_free(&out);
}

static void test_updates_follow_dates_and_sources(void **state)
{
	static const struct {
		enum peer_source source;
		int day;
		const char *seen;
		const char *chosen;
		bool stale;
	} steps[] = {
		{PEER_SMIME, 1, "x509", "", false},
		{PEER_GOSSIP, 50, "gossip", "gossip", false},
		{PEER_GOSSIP, 49, "older gossip", "gossip", false},
		{PEER_AUTOCRYPT, 10, "own", "own", false},
		{PEER_AUTOCRYPT, 9, "older", "own", false},
		{PEER_GOSSIP, 60, "newer gossip", "own", false},
		{PEER_AUTOCRYPT, 45, "", "own", false},
		{PEER_AUTOCRYPT, 46, "", "own", true},
		{PEER_AUTOCRYPT, 20, "newer", "newer", false},
		{PEER_WKD, 2, "located", "located", false},
	};
	struct peer peer = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(steps); i++) {
		struct peer_sighting sighting = {
			.source = steps[i].source,
			.certificate = {slice_of(steps[i].seen), (int64_t)steps[i].day * DAY},
		};

		peer_update(&peer, &sighting);
		assert_false(peer_update(&peer, &sighting));
		assert_true(slice_is(peer_openpgp_certificate(&peer), steps[i].chosen));
		assert_int_equal(peer_autocrypt_is_stale(&peer), steps[i].stale);
	}
}

static void test_only_a_host_name_enters_a_url(void **state)
{
	static const char *const bad[] = {"alice",
					  "alice@",
					  "alice@example.org/x",
					  "alice@example.org#",
					  "alice@example.org?",
					  "alice@example.org:1",
					  "alice@[192.0.2.1]"};
	struct buf url = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(bad); i++)
		assert_false(wkd_url(&url, slice_of(bad[i]), WKD_DIRECT));
	assert_true(wkd_url(&url,
			    SLICE("A+b&c@B\xc3\xbc"
				  "cher.example"),
			    WKD_DIRECT));
	assert_true(slice_starts_with(buf_slice(&url), SLICE("https://xn--bcher-kva.example/")));
	assert_true(slice_ends_with(buf_slice(&url), SLICE("?l=A%2Bb%26c")));
	buf_free(&url);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_which_autocrypt_fields_are_valid),
		cmocka_unit_test(test_the_effective_date_is_never_in_the_future),
		cmocka_unit_test(test_gossip_is_encrypted_and_about_recipients),
		cmocka_unit_test(test_updates_follow_dates_and_sources),
		cmocka_unit_test(test_only_a_host_name_enters_a_url),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
