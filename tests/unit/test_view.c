/* What a verdict pins, setting aside, and the test for ordinary mail. */
#include "crypto/view/detect.h"
#include "crypto/view/mark.h"
#include "crypto/view/stand_in.h"
#include "crypto/view/view.h"
#include "mime/outline.h"
#include "tests/unit/support/view_keys.h"

#include <setjmp.h>

#include <cmocka.h>

#define OUTER "From: " OWNER "\r\nSubject: ...\r\n"
#define PAYLOAD                                                                                    \
	"Content-Type: text/html; hp=cipher\r\nFrom: " OWNER "\r\nSubject: Secret\r\n\r\n<p>Hi\r\n"

static const struct view_settings defaults;
static const struct view_settings others = {
	.subject_mark = true, .malleable_html = true, .max_size = 1};
static struct keyring *full;
static struct keyring *empty;

static struct buf encrypted(enum wrapping wrapping)
{
	struct buf message = {0};

	buf_add_str(&message, OUTER);
	add_encrypted(&message, full, wrapping, SLICE(PAYLOAD));
	return message;
}

static struct view render(struct keyring *keyring, const struct view_settings *settings,
			  struct slice message, struct slice pinned)
{
	struct view view;
	struct error error;

	if (!view_render(keyring, settings, message, pinned, &view, &error))
		fail_msg("%s", error.text);
	return view;
}

/* Frees `view`. */
static void assert_pinned(struct keyring *keyring, struct slice message, struct view *view)
{
	struct view again = render(keyring, &others, message, buf_slice(&view->verdict));

	assert_string_equal(buf_cstr(&again.bytes), buf_cstr(&view->bytes));
	assert_true(slice_equal(buf_slice(&again.verdict), buf_slice(&view->verdict)));
	assert_int_equal(again.status, view->status);
	assert_int_equal(again.unchanged, view->unchanged);
	assert_int_equal(again.confidential, view->confidential);
	view_free(&again);
	view_free(view);
}

static void test_a_view_outlives_its_keys_and_settings(void **state)
{
	struct buf message = encrypted(WRAP_PGP_SIGNED);
	struct view view = render(full, &defaults, buf_slice(&message), SLICE(""));

	(void)state;
	assert_int_equal(view.status, VIEW_SIGNED_AND_ENCRYPTED);
	assert_true(view.confidential && view.tamperproof && !view.improvable);
	assert_false(view_verdict_outdated(full, &defaults, buf_slice(&view.verdict)));
	assert_true(view_verdict_outdated(full, &others, buf_slice(&view.verdict)));
	assert_pinned(empty, buf_slice(&message), &view);
	buf_free(&message);
}

static void test_a_key_import_changes_no_pinned_view(void **state)
{
	(void)state;
	for (enum wrapping wrapping = 0; wrapping < WRAP_COUNT; wrapping++) {
		struct buf message = encrypted(wrapping);
		struct view view = render(empty, &defaults, buf_slice(&message), SLICE(""));

		assert_int_equal(view.reason, VIEW_REASON_NO_KEY);
		assert_true(view.confidential && view.improvable);
		assert_false(view_verdict_outdated(empty, &defaults, buf_slice(&view.verdict)));
		assert_true(view_verdict_outdated(full, &defaults, buf_slice(&view.verdict)));
		assert_pinned(full, buf_slice(&message), &view);
		buf_free(&message);
	}
}

static void test_a_verdict_that_cannot_be_followed_gives_no_view(void **state)
{
	struct buf message = encrypted(WRAP_SMIME_CBC);
	struct view view = render(full, &defaults, buf_slice(&message), SLICE(""));
	struct slice verdict = buf_slice(&view.verdict);
	struct view none;
	struct error error;

	(void)state;
	assert_false(view.tamperproof);
	assert_false(view_render(empty, &defaults, buf_slice(&message), verdict, &none, &error));
	assert_non_null(strstr(error.text, "refresh"));
	for (size_t len = 1; len < verdict.len; len++)
		assert_false(view_render(full, &defaults, buf_slice(&message),
					 slice_head(verdict, len), &none, &error));
	assert_pinned(full, buf_slice(&message), &view);
	buf_free(&message);
}

static void test_what_the_first_edition_made_is_outdated_but_stays(void **state)
{
	const struct view_settings first = {.edition = VIEW_EDITION_FIRST};
	struct buf messages[] = {encrypted(WRAP_PGP_SIGNED), encrypted(WRAP_SMIME_CBC)};
	struct view view;

	(void)state;
	buf_truncate(&messages[1], messages[1].len - 40);
	for (size_t i = 0; i < COUNT_OF(messages); i++) {
		view = render(full, &first, buf_slice(&messages[i]), SLICE(""));
		assert_int_equal(view.reason, i == 0 ? VIEW_REASON_NONE : VIEW_REASON_DAMAGED);
		assert_true(view_verdict_outdated(full, &defaults, buf_slice(&view.verdict)));
		assert_pinned(full, buf_slice(&messages[i]), &view);
	}
	for (enum view_reason why = VIEW_REASON_TOO_LARGE; why <= VIEW_REASON_CRASH; why++) {
		view_set_aside(&first, buf_slice(&messages[0]), why, &view);
		assert_int_equal(view_verdict_outdated(full, &defaults, buf_slice(&view.verdict)),
				 why == VIEW_REASON_TOO_SLOW || why == VIEW_REASON_CRASH);
		assert_pinned(full, buf_slice(&messages[0]), &view);
	}
	buf_free(&messages[0]);
	buf_free(&messages[1]);
}

static void test_mail_with_a_banner_is_confidential_under_either_setting(void **state)
{
	const struct view_settings settings[] = {{.partly_encrypted = VIEW_PARTLY_OPEN},
						 {.partly_encrypted = VIEW_PARTLY_INERT}};
	struct buf message = {0};

	(void)state;
	buf_add_str(&message, OUTER "Content-Type: multipart/mixed; boundary=b\r\n\r\n"
				    "--b\r\n\r\nBanner\r\n--b\r\n");
	add_encrypted(&message, full, WRAP_PGP_SIGNED, SLICE(PAYLOAD));
	buf_add_str(&message, "--b--\r\n");
	for (size_t i = 0; i < COUNT_OF(settings); i++) {
		struct view view = render(full, &settings[i], buf_slice(&message), SLICE(""));

		assert_int_equal(view.status, VIEW_UNPROTECTED);
		assert_true(view.confidential && !view.unchanged && !view.tamperproof);
		assert_false(view_verdict_outdated(full, &settings[i], buf_slice(&view.verdict)));
		assert_true(view_verdict_outdated(full, &settings[!i], buf_slice(&view.verdict)));
		assert_pinned(empty, buf_slice(&message), &view);
	}
	buf_free(&message);
}

static void test_ciphertext_that_stays_closed_in_a_forward_is_not_confidential(void **state)
{
	struct buf message = {0};

	(void)state;
	buf_add_str(&message, OUTER "Content-Type: message/rfc822\r\n\r\n");
	add_encrypted(&message, full, WRAP_PGP, SLICE(PAYLOAD));
	for (int opens = 0; opens <= 1; opens++) {
		struct view view =
			render(opens ? full : empty, &defaults, buf_slice(&message), SLICE(""));

		assert_int_equal(view.confidential, opens);
		assert_int_equal(view.improvable, !opens);
		assert_pinned(opens ? empty : full, buf_slice(&message), &view);
	}
	buf_free(&message);
}

static void test_the_holder_is_kept_only_for_an_unchanged_view(void **state)
{
	struct buf messages[] = {encrypted(WRAP_PGP), {0}};
	struct view view;
	struct error error;

	(void)state;
	buf_add_str(&messages[1], OUTER "\r\nHi\r\n");
	for (size_t i = 0; i < COUNT_OF(messages); i++) {
		assert_true(view_render_consuming(full, &defaults, buf_slice(&messages[i]),
						  &messages[i], SLICE(""), &view, &error));
		assert_int_equal(view.unchanged, i == 1);
		assert_int_equal(messages[i].len > 0, i == 1);
		view_free(&view);
		buf_free(&messages[i]);
	}
}

static void test_setting_aside(void **state)
{
	static const struct {
		const char *stored;
		const char *view;
	} cases[] = {
		{"Subject: a\r\n\r\nb", ""},
		{"Paperknife-Status: signed-only\nSubject: a\n\nb\n", "Subject: a\r\n\r\nb\r\n"},
		{"Subject: =?utf-8?q?=5Bsigned=5D?=\r\n\r\n",
		 "Subject: [unchecked] =?utf-8?q?=5Bsigned=5D?=\r\n\r\n"},
	};
	struct view view;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct slice stored = slice_of(cases[i].stored);

		view_set_aside(&(struct view_settings){.subject_mark = true}, stored,
			       VIEW_REASON_TOO_SLOW, &view);
		assert_string_equal(buf_cstr(&view.bytes), cases[i].view);
		assert_int_equal(view.unchanged, cases[i].view[0] == '\0');
		assert_pinned(full, stored, &view);
	}
}

static void test_only_todays_edition_has_stand_ins(void **state)
{
	const struct slice stored =
		SLICE("Subject: a\r\nContent-Type: multipart/encrypted\r\n\r\nb");
	const struct slice start =
		SLICE("Paperknife-Status: undecryptable; format=openpgp; reason="
		      "\"over the limit on time\"\r\nSubject: [undecryptable] a\r\n");
	struct view_settings settings = {.subject_mark = true};
	struct buf original = {0};
	struct view view;

	(void)state;
	view_set_aside(&settings, stored, VIEW_REASON_TOO_SLOW, &view);
	assert_true(slice_starts_with(buf_slice(&view.bytes), start));
	assert_true(stand_in_unwrap(buf_slice(&view.bytes), &original));
	assert_string_equal(buf_cstr(&original), stored.data);
	assert_pinned(full, stored, &view);

	settings.edition = VIEW_EDITION_FIRST;
	view_set_aside(&settings, stored, VIEW_REASON_TOO_SLOW, &view);
	assert_true(slice_starts_with(buf_slice(&view.bytes), start));
	assert_string_equal(buf_cstr(&view.bytes) + start.len,
			    "Content-Type: multipart/encrypted\r\n\r\nb");
	assert_pinned(full, stored, &view);
	buf_free(&original);
}

static void test_ordinary_mail_is_not_fetched(void **state)
{
	static const char *const messages[] = {
		"Subject: [signed] =?utf-8?q?a?=\r\nX-Paperknife-Note: a\r\n\r\n",
		"\r\n-----BEGIN PGP SIGNED MESSAGE-----\r\n",
		"Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\na\r\n--b--\r\n",
		("Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\na\r\n"
		 "--b\r\nContent-Type: multipart/signed\r\n\r\n"
		 "--b\r\nContent-Type: application/octet-stream; name=alice.asc\r\n\r\n"
		 "--b\r\nContent-Type: message/rfc822\r\n\r\nSubject: a\r\n\r\n--b--\r\n"),
	};
	struct mime_tree tree;
	struct mime_outline outline;

	(void)state;
	for (size_t i = 0; i < COUNT_OF(messages); i++) {
		mime_tree_parse(slice_of(messages[i]), &tree);
		mime_outline_from_tree(&tree, &outline);
		assert_false(
			view_may_differ(&defaults, tree.parts->header, &outline, tree.parts->body));
		outline.unsure = true;
		assert_true(view_may_differ(&defaults, tree.parts->header, &outline, SLICE("")));
		mime_outline_free(&outline);
		mime_tree_free(&tree);
	}
}

static void test_marks_are_removed_wherever_they_stand(void **state)
{
	struct buf out = {0};

	(void)state;
	assert_true(view_mark_remove(SLICE("Re: [signed] Fwd: [signed+encrypted] [list] a"), &out));
	assert_string_equal(buf_cstr(&out), "Re: Fwd: [list] a");
	assert_false(view_mark_remove(SLICE("[signed"), &out));
	buf_free(&out);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_a_view_outlives_its_keys_and_settings),
		cmocka_unit_test(test_a_key_import_changes_no_pinned_view),
		cmocka_unit_test(test_a_verdict_that_cannot_be_followed_gives_no_view),
		cmocka_unit_test(test_what_the_first_edition_made_is_outdated_but_stays),
		cmocka_unit_test(test_mail_with_a_banner_is_confidential_under_either_setting),
		cmocka_unit_test(
			test_ciphertext_that_stays_closed_in_a_forward_is_not_confidential),
		cmocka_unit_test(test_the_holder_is_kept_only_for_an_unchanged_view),
		cmocka_unit_test(test_setting_aside),
		cmocka_unit_test(test_only_todays_edition_has_stand_ins),
		cmocka_unit_test(test_ordinary_mail_is_not_fetched),
		cmocka_unit_test(test_marks_are_removed_wherever_they_stand),
	};

	full = make_keyring(true);
	empty = make_keyring(false);

	int failed = cmocka_run_group_tests(tests, NULL, NULL);

	keyring_free(full);
	keyring_free(empty);
	return failed;
}
