/* SMTP syntax, message framing and the SASL mechanisms. */
#include "mime/transfer.h"
#include "proxy/net/sasl.h"
#include "proxy/upstream/smtp_data.h"
#include "proxy/upstream/smtp_limits.h"
#include "proxy/upstream/smtp_syntax.h"

#include <setjmp.h>

#include <cmocka.h>

static void assert_text(struct slice actual, const char *expected)
{
	char *text = slice_dup(actual);

	assert_string_equal(text, expected);
	free(text);
}

static void paths_give_their_bare_address(void **state)
{
	static const char *const cases[][3] = {
		{"TO:<bob@example.org>", "bob@example.org", ""},
		{"to: <bob@example.org> NOTIFY=NEVER", "bob@example.org", " NOTIFY=NEVER"},
		{"TO:<@a.example,@b.example:bob@example.org>", "bob@example.org", ""},
		{"TO:<\"b> \\\"b\"@example.org>", "\"b> \\\"b\"@example.org", ""},
		{"TO:<>", "", ""},
	};
	static const char *const bad[] = {
		"TO:bob@example.org", "TO:<bob",    "TO:<a b@c>",   "TO:<a@b>x", "TO:<\"a@b>",
		"TO:<a<b>>",	      "TO:<@a> :b", "FROM:<a@b.c>", "TO:",	 "",
	};
	struct smtp_path path;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_true(smtp_path_parse(slice_of(cases[i][0]), "TO:", &path));
		assert_text(path.address, cases[i][1]);
		assert_text(path.parameters, cases[i][2]);
	}
	for (size_t i = 0; i < COUNT_OF(bad); i++)
		assert_false(smtp_path_parse(slice_of(bad[i]), "TO:", &path));
}

static void a_command_holds_no_control_character(void **state)
{
	struct slice verb, argument;

	(void)state;
	assert_false(smtp_command_parse(SLICE("RCPT TO:<a@b>\rDATA\r\n"), &verb, &argument));
	assert_false(smtp_command_parse(SLICE("RCPT TO:<a\0@b>\r\n"), &verb, &argument));
	assert_false(smtp_command_parse(SLICE("\r\n"), &verb, &argument));
	assert_true(smtp_command_parse(SLICE("EHLO  client \r\n"), &verb, &argument));
	assert_text(verb, "EHLO");
	assert_text(argument, "client");
}

static void a_reply_is_whole_only_with_its_last_line(void **state)
{
	const struct slice text = SLICE("550-5.1.1 first\r\n550-\x1b[0m\n550\r\n");
	struct buf written = {0};
	struct smtp_reply reply;

	(void)state;
	for (size_t len = 0; len < text.len; len++)
		assert_int_equal(smtp_reply_parse(slice_head(text, len), &reply), SMTP_PARSE_MORE);
	assert_int_equal(smtp_reply_parse(text, &reply), SMTP_PARSE_OK);
	smtp_reply_write(&reply, &written);
	assert_string_equal(buf_cstr(&written), "550-5.1.1 first\r\n550-?[0m\r\n550 \r\n");

	assert_int_equal(smtp_reply_parse(SLICE("550-no\r\n250 yes\r\n"), &reply),
			 SMTP_PARSE_FATAL);
	assert_int_equal(smtp_reply_parse(SLICE("* OK IMAP\r\n"), &reply), SMTP_PARSE_FATAL);
	assert_int_equal(smtp_reply_parse(SLICE("2500 OK\r\n"), &reply), SMTP_PARSE_FATAL);
	buf_clear(&written);
	while (written.len < SMTP_MAX_REPLY)
		buf_add_str(&written, "250-and more\r\n");
	assert_int_equal(smtp_reply_parse(buf_slice(&written), &reply), SMTP_PARSE_FATAL);
	buf_free(&written);
}

static void only_crlf_dot_crlf_ends_a_message_wherever_it_is_split(void **state)
{
	static const char *const cases[][2] = {
		{".\r\n", ""},
		{"a\r\n..\r\n...b\r\n.c\r\n.\r\n", "a\r\n.\r\n..b\r\nc\r\n"},
		{"a\n.\nb\r\n.\r\n", "a\r\n.\r\nb\r\n"},
		{"a\n.\r\nb\r\n.\r\n", "a\r\n.\r\nb\r\n"},
		{"a\r\n.\nb\r\n.\r\n", "a\r\n.\r\nb\r\n"},
		{"a\r.\rb\r\n.\r\n", "a\r\n.\r\nb\r\n"},
		{"a\n..b\n.c\r\n.\r\n", "a\r\n.b\r\n.c\r\n"},
	};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct slice wire = slice_of(cases[i][0]);

		for (size_t split = 0; split < wire.len; split++) {
			enum smtp_data_position position = SMTP_DATA_AFTER_CRLF;
			struct buf message = {0};
			size_t used =
				smtp_data_decode(&position, slice_head(wire, split), &message);

			assert_int_not_equal(position, SMTP_DATA_ENDED);
			used += smtp_data_decode(&position, slice_skip(wire, used), &message);
			assert_int_equal(position, SMTP_DATA_ENDED);
			assert_int_equal(used, wire.len);
			assert_string_equal(buf_cstr(&message), cases[i][1]);
			buf_free(&message);
		}
	}
}

static void leading_dots_are_doubled_in_pieces_of_any_size(void **state)
{
	const struct slice message = SLICE(".a\r\nb.\r\n.\r\nlast");

	(void)state;
	for (size_t len = 1; len <= message.len; len++) {
		struct buf wire = {0};

		for (size_t offset = 0; offset < message.len;)
			offset = smtp_data_encode(message, offset, len, &wire);
		assert_string_equal(buf_cstr(&wire), "..a\r\nb.\r\n..\r\nlast\r\n.\r\n");
		buf_free(&wire);
	}
}

static enum sasl_result feed(struct sasl_server *sasl_r, enum sasl_mechanism mechanism,
			     struct slice response)
{
	struct buf encoded = {0};
	enum sasl_result result;

	mime_base64_encode(&encoded, response);
	sasl_server_start(sasl_r, mechanism);
	result = sasl_server_feed(sasl_r, buf_slice(&encoded));
	buf_free(&encoded);
	return result;
}

static void responses_give_identity_and_secret(void **state)
{
	static const struct {
		enum sasl_mechanism mechanism;
		struct slice response;
		const char *authzid, *name, *secret;
	} cases[] = {
		{SASL_PLAIN, SLICE_INIT("\0bob\0p w"), "", "bob", "p w"},
		{SASL_PLAIN, SLICE_INIT("alice\0bob\0pw"), "alice", "bob", "pw"},
		{SASL_XOAUTH2, SLICE_INIT("user=bob\1auth=Bearer t0k\1\1"), "", "bob", "t0k"},
		{SASL_OAUTHBEARER,
		 SLICE_INIT("n,a=b=2Co=3Db,\1host=h\1port=143\1auth=bearer t\1\1"), "", "b,o=b",
		 "t"},
		{SASL_OAUTHBEARER, SLICE_INIT("n,,\1auth=Bearer t\1\1"), "", "", "t"},
	};
	struct sasl_server sasl;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_int_equal(feed(&sasl, cases[i].mechanism, cases[i].response), SASL_DONE);
		assert_string_equal(buf_cstr(&sasl.credentials.authzid), cases[i].authzid);
		assert_string_equal(buf_cstr(&sasl.credentials.name), cases[i].name);
		assert_string_equal(buf_cstr(&sasl.credentials.secret), cases[i].secret);
		credentials_free(&sasl.credentials);
	}
}

static void ambiguous_responses_are_malformed(void **state)
{
	static const struct {
		enum sasl_mechanism mechanism;
		struct slice response;
	} cases[] = {
		{SASL_PLAIN, SLICE_INIT("bob\0pw")},
		{SASL_PLAIN, SLICE_INIT("\0bob\0alice\0pw")},
		{SASL_XOAUTH2, SLICE_INIT("user=bob\1user=alice\1auth=Bearer t\1\1")},
		{SASL_XOAUTH2, SLICE_INIT("user=bob\1auth=Basic t\1\1")},
		{SASL_OAUTHBEARER, SLICE_INIT("p=tls-unique,a=bob,\1auth=Bearer t\1\1")},
		{SASL_OAUTHBEARER, SLICE_INIT("n,a=b=41,\1auth=Bearer t\1\1")},
	};
	struct sasl_server sasl;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_int_equal(feed(&sasl, cases[i].mechanism, cases[i].response),
				 SASL_MALFORMED);
		credentials_free(&sasl.credentials);
	}
}

static void assert_response(struct sasl_client *sasl, struct slice expected)
{
	struct buf encoded = {0}, decoded = {0};

	sasl_client_respond(sasl, &encoded);
	assert_true(mime_base64_decode(&decoded, buf_slice(&encoded)));
	assert_true(slice_equal(buf_slice(&decoded), expected));
	buf_free(&encoded);
	buf_free(&decoded);
}

static void the_client_uses_what_the_server_offers(void **state)
{
	unsigned int tokens =
		sasl_offered_by_imap(SLICE("IMAP4rev1 AUTH=XOAUTH2 auth=oauthbearer"));
	struct credentials credentials = {.preferred = SASL_BIT(SASL_PLAIN)};
	struct sasl_client sasl;

	(void)state;
	buf_add_str(&credentials.name, "b,ob");
	buf_add_str(&credentials.secret, "s");
	assert_false(sasl_client_start(&sasl, &credentials, tokens));
	assert_true(sasl_client_start(&sasl, &credentials, tokens | SASL_BIT(SASL_LOGIN)));
	assert_false(sasl_client_speaks_first(&sasl));
	assert_response(&sasl, SLICE("b,ob"));
	assert_response(&sasl, SLICE("s"));

	credentials.kind = CREDENTIALS_TOKEN;
	credentials.preferred = SASL_BIT(SASL_OAUTHBEARER);
	assert_true(sasl_client_start(&sasl, &credentials, tokens));
	assert_response(&sasl, SLICE("n,a=b=2Cob,\1auth=Bearer s\1\1"));
	assert_response(&sasl, SLICE("\1"));
	credentials_free(&credentials);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(paths_give_their_bare_address),
		cmocka_unit_test(a_command_holds_no_control_character),
		cmocka_unit_test(a_reply_is_whole_only_with_its_last_line),
		cmocka_unit_test(only_crlf_dot_crlf_ends_a_message_wherever_it_is_split),
		cmocka_unit_test(leading_dots_are_doubled_in_pieces_of_any_size),
		cmocka_unit_test(responses_give_identity_and_secret),
		cmocka_unit_test(ambiguous_responses_are_malformed),
		cmocka_unit_test(the_client_uses_what_the_server_offers),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
