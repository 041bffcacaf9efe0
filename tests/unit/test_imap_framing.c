/* The reader, the tokenizer, and the frames of commands and responses. Examples follow RFC 9051. */
#include "imap/capability.h"
#include "imap/command.h"
#include "imap/fetch_filter.h"
#include "imap/mailbox_name.h"
#include "imap/reader.h"
#include "imap/response.h"
#include "imap/write.h"
#include "util/alloc.h"

#include <setjmp.h>

#include <cmocka.h>

static void assert_slice(struct slice actual, const char *expected)
{
	char *copy = slice_dup(actual);

	assert_string_equal(copy, expected);
	free(copy);
}

/* Offers the stream in two parts, and writes <...> round each unit and [...] round literal data. */
static void frame(struct slice stream, size_t split, bool responses, struct buf *out)
{
	struct imap_reader reader = {.responses = responses, .max_line = 100};
	size_t consumed = 0;

	for (size_t have = split; consumed < stream.len;) {
		struct imap_piece piece =
			imap_reader_peek(&reader, slice_skip(slice_head(stream, have), consumed));

		assert_int_not_equal(piece.kind, IMAP_PIECE_TOO_LONG);
		if (piece.kind == IMAP_PIECE_NONE) {
			assert_true(have < stream.len);
			have = stream.len;
			continue;
		}
		imap_reader_advance(&reader, &piece);
		consumed += piece.bytes.len;
		if (piece.kind == IMAP_PIECE_DATA)
			buf_add(out, piece.bytes);
		else
			buf_printf(out, "%s%.*s%s", piece.first ? "<" : "]", SLICE_ARG(piece.text),
				   piece.last ? ">" : (piece.synchronizing ? "?[" : "["));
	}
}

static void assert_frames(const char *stream, bool responses, const char *expected)
{
	for (size_t split = 0; split <= strlen(stream); split++) {
		struct buf out = {0};

		frame(slice_of(stream), split, responses, &out);
		assert_string_equal(buf_cstr(&out), expected);
		buf_free(&out);
	}
}

static void commands_frame_alike_at_every_split(void **state)
{
	(void)state;
	assert_frames("a LOGIN {4}\r\nfred {6+}\r\na\r\n{1}\r\nb NOOP\nc APPEND x ~{0+}\r\n\r\n"
		      "d LIST \"{1}\" x}\r\n",
		      false,
		      "<a LOGIN ?[fred] [a\r\n{1}]><b NOOP><c APPEND x ~[]><d LIST \"{1}\" x}>");
}

static void status_text_announces_no_literal(void **state)
{
	(void)state;
	assert_frames(
		"* OK see {3}\r\n* 1 FETCH (BODY[] {3}\r\na\r\n)\r\n+ go {1}\r\np1 NO x{2}\r\n",
		true, "<* OK see {3}><* 1 FETCH (BODY[] ?[a\r\n])><+ go {1}><p1 NO x{2}>");
}

static void long_lines_and_huge_literals_are_told(void **state)
{
	struct imap_reader reader = {.max_line = 8};

	(void)state;
	assert_int_equal(imap_reader_peek(&reader, SLICE("a NOOP\r\n")).kind, IMAP_PIECE_LINE);
	imap_reader_reset(&reader);
	assert_int_equal(imap_reader_peek(&reader, SLICE("ab NOOP\r")).kind, IMAP_PIECE_TOO_LONG);
	reader = (struct imap_reader){.max_line = 100};
	assert_true(imap_reader_peek(&reader, SLICE("a X {99999999999999999999999}\r\n"))
			    .literal_size == UINT64_MAX);
}

static void commands_come_apart(void **state)
{
	struct imap_command command;

	(void)state;
	assert_true(imap_command_parse(SLICE("A1 uid FETCH 1:* (FLAGS)\r\n"), &command));
	assert_slice(command.tag, "A1");
	assert_true(command.by_uid);
	assert_slice(command.name, "FETCH");
	assert_slice(command.arguments, "1:* (FLAGS)");
	assert_false(imap_command_parse(SLICE("A1\r\n"), &command));
	assert_slice(command.tag, "A1");
	assert_false(imap_command_parse(SLICE("* NOOP\r\n"), &command));
	assert_int_equal(command.tag.len, 0);
}

static void responses_come_apart(void **state)
{
	struct imap_response response;
	struct slice value;

	(void)state;
	assert_true(imap_response_parse(SLICE("A3 OK [APPENDUID 38505 3955] Done\r\n"), &response));
	assert_int_equal(response.kind, IMAP_RESPONSE_TAGGED);
	assert_slice(response.code, "APPENDUID");
	assert_slice(response.code_arguments, "38505 3955");
	assert_slice(response.text, "Done");
	assert_false(imap_response_parse(SLICE("A3 MAYBE\r\n"), &response));

	assert_true(imap_response_parse(
		SLICE("* 12 FETCH (BODY[HEADER.FIELDS (\"]\" UID)]<0> {5}\r\nUID 1 X ((\")\") NIL) UID 7)\r\n"),
		&response));
	assert_int_equal(response.number, 12);
	assert_true(imap_item_find(response.arguments, SLICE("uid"), &value));
	assert_slice(value, "7");
}

static void strings_survive_writing_and_reading(void **state)
{
	static const struct slice values[] = {
		SLICE_INIT(""),		  SLICE_INIT("plain"),	SLICE_INIT("nil"),
		SLICE_INIT("a \"b\" \\"), SLICE_INIT("a\r\nb"), SLICE_INIT("bl\xc3\xa5"),
		SLICE_INIT("a\0b"),	  SLICE_INIT("{1}"),
	};
	struct buf wire = {0};
	struct buf scratch = {0};

	(void)state;
	for (size_t i = 0; i < COUNT_OF(values); i++) {
		struct imap_scan scan;
		struct slice value;

		buf_clear(&wire);
		imap_write_astring(&wire, values[i]);
		scan = imap_scan_start(buf_slice(&wire));
		assert_true(imap_scan_astring(&scan, &scratch, &value));
		assert_true(slice_equal(value, values[i]));
		assert_int_equal(scan.rest.len, 0);
	}
	buf_free(&wire);
	buf_free(&scratch);
}

static void assert_mailbox(const char *spelled, bool utf8, const char *expected)
{
	struct imap_scan scan = imap_scan_start(slice_of(spelled));
	struct buf name = {0};

	assert_true(imap_scan_mailbox(&scan, utf8, &name));
	assert_string_equal(buf_cstr(&name), expected);
	buf_free(&name);
}

static void assert_spelling(const char *name, const char *expected)
{
	struct buf spelled = {0};

	imap_write_mailbox(&spelled, false, slice_of(name));
	assert_string_equal(buf_cstr(&spelled), expected);
	buf_free(&spelled);
}

/* The first each way is the example of RFC 3501 5.1.3. */
static void mailbox_names_become_utf8(void **state)
{
	(void)state;
	assert_mailbox("~peter/mail/&U,BTFw-/&ZeVnLIqe-", false, "~peter/mail/台北/日本語");
	assert_mailbox("\"R&-D &2D3eAA-\"", false, "R&D 😀");
	assert_mailbox("R&-D", true, "R&-D");
	assert_mailbox("a&Jjo!", false, "a&Jjo!");
	assert_spelling("~peter/mail/台北/日本語", "\"~peter/mail/&U,BTFw-/&ZeVnLIqe-\"");
	assert_spelling("R&D 😀", "\"R&-D &2D3eAA-\"");
}

static void only_known_capabilities_pass(void **state)
{
	struct buf out = {0};

	(void)state;
	imap_capability_filter(SLICE("IMAP4rev1 COMPRESS=DEFLATE idle UIDONLY AUTH=PLAIN STARTTLS "
				     "RIGHTS=texk RIGHTS=] THREAD=REFS SORTED"),
			       &out);
	assert_string_equal(buf_cstr(&out), " IMAP4rev1 idle RIGHTS=texk");
	buf_free(&out);
}

static void the_filter_finds_items_round_literals(void **state)
{
	struct imap_fetch_filter filter = {.prefix = SLICE("paperknife-")};
	struct imap_fetch_line line;

	(void)state;
	line = imap_fetch_filter_line(&filter, 1, SLICE("* 1 FETCH (UID 9 ENVELOPE (NIL "), true);
	assert_true(line.valid);
	assert_int_equal(line.uid, 9);
	line = imap_fetch_filter_line(&filter, 1, SLICE(" ((FLAGS (x))) \"UID 3)\") FLAGS (a b))"),
				      false);
	assert_true(line.valid);
	assert_int_equal(line.uid, 0);
	assert_slice(line.flags, "(a b)");
	assert_false(
		imap_fetch_filter_line(&filter, 1, SLICE("* 1 FETCH (FLAGS () FLAGS (a))"), true)
			.valid);
	assert_false(imap_fetch_filter_line(&filter, 1, SLICE("* 1 FETCH (BODY[] \"A: b\")"), true)
			     .valid);
}

static void guard(struct imap_fetch_filter *filter, struct slice data, struct buf *out)
{
	size_t at;

	while ((at = imap_fetch_filter_data(filter, data)) != SLICE_NONE) {
		buf_printf(out, "%.*s_", (int)at, data.data);
		data = slice_skip(data, at + 1);
	}
	buf_add(out, data);
}

static void the_guard_acts_in_the_header_alone_at_every_split(void **state)
{
	const struct slice message =
		SLICE("PaperKnife-A: 1\r\nX-Paperknife-B: 2\r\n paperknife-\r\n"
		      "paperknife-C: 3\r\n\r\nPaperknife-D: 4\r\n");

	(void)state;
	for (size_t split = 0; split <= message.len; split++) {
		struct imap_fetch_filter filter = {.prefix = SLICE("paperknife-")};
		struct buf line = {0};
		struct buf out = {0};

		imap_fetch_filter_line(&filter, 4, SLICE("* 4 FETCH (BODY[]<0> "), true);
		guard(&filter, slice_head(message, split), &out);
		buf_printf(&line, "* 4 FETCH (BODY[]<%zu> ", split);
		imap_fetch_filter_line(&filter, 4, buf_slice(&line), true);
		guard(&filter, slice_skip(message, split), &out);
		assert_string_equal(buf_cstr(&out),
				    "PaperKnife_A: 1\r\nX-Paperknife-B: 2\r\n paperknife-\r\n"
				    "paperknife_C: 3\r\n\r\nPaperknife-D: 4\r\n");
		buf_free(&line);
		buf_free(&out);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(commands_frame_alike_at_every_split),
		cmocka_unit_test(status_text_announces_no_literal),
		cmocka_unit_test(long_lines_and_huge_literals_are_told),
		cmocka_unit_test(commands_come_apart),
		cmocka_unit_test(responses_come_apart),
		cmocka_unit_test(strings_survive_writing_and_reading),
		cmocka_unit_test(mailbox_names_become_utf8),
		cmocka_unit_test(only_known_capabilities_pass),
		cmocka_unit_test(the_filter_finds_items_round_literals),
		cmocka_unit_test(the_guard_acts_in_the_header_alone_at_every_split),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
