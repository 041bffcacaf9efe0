/*
 * Views of release 0.1.0 stay as they were. first_edition/ has a message for each rule that has
 * changed since, with the verdict and the view that 0.1.0 made of it.
 */
#include "crypto/view/view.h"
#include "tests/unit/support/view_keys.h"
#include "util/file.h"

#include <glob.h>
#include <setjmp.h>

#include <cmocka.h>

static const struct view_settings defaults;

static struct buf read_beside(const char *message_path, const char *extension)
{
	char *path = xasprintf("%.*s%s", (int)(strlen(message_path) - strlen("eml")), message_path,
			       extension);
	struct buf content = {0};
	struct error error;

	if (!file_read(path, MIB, &content, &error))
		fail_msg("%s", error.text);
	free(path);
	return content;
}

/* A verdict has the session keys, so the keyring needs none. */
static void check_sample(struct keyring *keyring, const char *path)
{
	struct buf message = read_beside(path, "eml");
	struct buf verdict = read_beside(path, "verdict");
	struct buf served = read_beside(path, "view");
	struct view view;
	struct error error;

	if (!view_render(keyring, &defaults, buf_slice(&message), buf_slice(&verdict), &view,
			 &error))
		fail_msg("%s: %s", path, error.text);
	assert_string_equal(buf_cstr(&view.bytes), buf_cstr(&served));
	assert_true(slice_equal(buf_slice(&view.verdict), buf_slice(&verdict)));
	assert_true(view_verdict_outdated(keyring, &defaults, buf_slice(&verdict)));
	view_free(&view);
	buf_free(&message);
	buf_free(&verdict);
	buf_free(&served);
}

static void test_its_verdicts_give_its_views(void **state)
{
	struct keyring *keyring = make_keyring(false);
	glob_t paths;

	(void)state;
	assert_int_equal(glob("tests/unit/first_edition/*.eml", 0, NULL, &paths), 0);
	for (size_t i = 0; i < paths.gl_pathc; i++)
		check_sample(keyring, paths.gl_pathv[i]);
	globfree(&paths);
	keyring_free(keyring);
}

static void test_malleable_html_keeps_its_notice(void **state)
{
	const struct view_settings first = {.edition = VIEW_EDITION_FIRST};
	struct keyring *keyring = make_keyring(true);
	struct buf message = {0};
	struct view view;
	struct error error;

	(void)state;
	add_encrypted(&message, keyring, WRAP_SMIME_CBC,
		      SLICE("Content-Type: text/html\r\n\r\n<p>Hi"));
	assert_true(view_render(keyring, &first, buf_slice(&message), SLICE(""), &view, &error));
	assert_non_null(strstr(buf_cstr(&view.bytes), "\r\n\r\nThis message is in HTML"));
	assert_null(strstr(buf_cstr(&view.bytes), "\r\nHi"));
	view_free(&view);
	buf_free(&message);
	keyring_free(keyring);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_its_verdicts_give_its_views),
		cmocka_unit_test(test_malleable_html_keeps_its_notice),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
