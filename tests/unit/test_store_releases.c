/* The store of every release still opens, and gives the views that its clients were shown. */
#include "tests/unit/support/bytes.h"
#include "tests/unit/support/store_fixture.h"

#include "crypto/compose/inspect.h"
#include "imap/facts.h"
#include "proxy/config/config.h"
#include "proxy/jobs/state.h"
#include "proxy/jobs/summary.h"
#include "proxy/views/user_keys.h"
#include "util/file.h"

#include <glob.h>

/* tests/e2e/make_store_sample.py has these messages. The first two need each kind of key. */
static const enum view_status statuses[] = {
	VIEW_SIGNED_AND_ENCRYPTED, VIEW_SIGNED_AND_ENCRYPTED, VIEW_UNDECRYPTABLE,
	VIEW_SIGNED_AND_ENCRYPTED, VIEW_SIGNED_ONLY,
};

struct release {
	struct store_fixture *f;
	const char *folder;
	struct config *config;
	const struct config_user *user;
	struct keyring *keyring;
	size_t messages;
};

static struct buf read_sample(const struct release *release, const char *name, uint32_t uid)
{
	char *path = uid > 0 ? xasprintf("%s/%u.%s", release->folder, uid, name)
			     : xasprintf("%s/%s", release->folder, name);
	struct buf content = {0};

	if (!file_read(path, 16 * MIB, &content, &release->f->error))
		fail_msg("%s", release->f->error.text);
	free(path);
	return content;
}

static bool open_inbox(struct slice name, uint32_t uidvalidity, void *context)
{
	struct release *release = context;
	struct store_fixture *f = release->f;

	assert_slice(name, "INBOX");
	f->inbox =
		store_mailbox_open(f->bob, release->user->mailstore, name, uidvalidity, &f->error);
	return false;
}

/* Works on a copy, since opening a store may migrate it. */
static void open_release(struct release *release)
{
	static const char *const files[] = {STORE_MASTER_KEY_FILE, STORE_PRECIOUS_FILE,
					    STORE_CACHE_FILE, "config"};
	struct store_fixture *f = release->f;

	store_fixture_close(f);
	for (size_t i = 0; i < COUNT_OF(files); i++) {
		struct buf content = read_sample(release, files[i], 0);

		assert_true(file_write(store_fixture_path(f, files[i]), buf_slice(&content), 0600,
				       &f->error));
		buf_free(&content);
	}
	release->config = config_load(store_fixture_path(f, "config"), &f->error);
	assert_non_null(release->config);
	release->user = &release->config->users.items[0];
	f->store = store_open(release->config->state_dir, SLICE(""), &f->error);
	if (f->store == NULL)
		fail_msg("%s", f->error.text);
	f->bob = store_user_open(f->store, release->user->name, &f->error);
	assert_true(store_mailbox_each(f->bob, release->user->mailstore, open_inbox, release,
				       &f->error));
	assert_non_null(f->inbox);
	release->keyring = user_keyring_open(f->bob, &release->user->keyring, &f->error);
	assert_non_null(release->keyring);
}

static void check_account(const struct release *release)
{
	struct store_fixture *f = release->f;
	struct buf password = read_sample(release, "device-password", 0);
	struct buf shown = read_sample(release, "uidvalidity", 0);
	uint64_t id;

	assert_int_equal(store_device_verify(f->bob, buf_slice(&password), &id, &f->error),
			 STORE_FOUND);
	assert_int_equal(store_note_get(f->bob, STORE_NOTE_ACCOUNT, STORE_UPSTREAM_PASSWORD, NULL,
					&f->error),
			 STORE_FOUND);
	assert_int_equal(store_mailbox_shown(f->inbox), strtoul(buf_cstr(&shown), NULL, 10));
	buf_free(&password);
	buf_free(&shown);
}

/* This release must look for what the earlier one noted under the same keys. */
static void check_notes(struct store_fixture *f, const struct view *view)
{
	struct inspection inspection;
	bool found = false;

	inspect_message(buf_slice(&view->bytes), &inspection);
	for (struct unpack in = unpack_start(buf_slice(&inspection.clues)); unpack_more(&in);)
		found |= store_note_get(f->bob, STORE_NOTE_CONFIDENTIAL, unpack_bytes(&in), NULL,
					&f->error) == STORE_FOUND;
	assert_true(found || !view->confidential);
	inspection_free(&inspection);
}

static struct view render(const struct release *release, uint32_t uid, struct slice verdict)
{
	struct buf stored = read_sample(release, "eml", uid);
	struct view view;

	assert_true(view_render(release->keyring, &release->user->view, buf_slice(&stored), verdict,
				&view, &release->f->error));
	buf_free(&stored);
	return view;
}

static bool check_message(const struct store_message *message, void *context)
{
	struct release *release = context;
	struct buf seen = read_sample(release, "view", message->uid);
	struct buf verdict = {0};
	struct view view;
	struct summary_structure structure;
	struct summary_listing listing;
	struct imap_facts facts;

	assert_int_equal(
		store_pin_get(release->f->inbox, message->uid, &verdict, &release->f->error),
		STORE_FOUND);
	view = render(release, message->uid, buf_slice(&verdict));
	buf_free(&verdict);
	assert_int_equal(message_status(message->state), statuses[release->messages++]);
	assert_true(summary_listing_read(message->columns[STORE_LISTING], &listing));
	assert_int_equal(listing.size, seen.len);
	assert_true(slice_starts_with(buf_slice(&seen), listing.header));
	assert_true(summary_structure_read(message->columns[STORE_STRUCTURE], &structure));
	assert_true(imap_index_check(structure.index, seen.len));
	assert_true(imap_facts_read(message->columns[STORE_FACTS], &facts));
	assert_string_equal(
		store_fixture_blob(release->f, release->f->inbox, message->uid, STORE_BLOB_VIEW),
		buf_cstr(&seen));
	assert_slices_equal(buf_slice(&view.bytes), buf_slice(&seen));
	check_notes(release->f, &view);
	view_free(&view);
	buf_free(&seen);
	return true;
}

static void check_release(struct store_fixture *f, const char *folder)
{
	struct release release = {.f = f, .folder = folder};

	open_release(&release);
	check_account(&release);
	assert_true(store_message_each(f->inbox, 1, UINT32_MAX, ~0U, check_message, &release,
				       &f->error));
	assert_int_equal(release.messages, COUNT_OF(statuses));
	/* With no verdict, the stored keys must decrypt. The signers' certificates may have
	 * expired. */
	for (uint32_t uid = 1; uid <= 2; uid++) {
		struct view view = render(&release, uid, SLICE(""));

		assert_int_not_equal(slice_find(buf_slice(&view.bytes), SLICE("The ink is dry.")),
				     SLICE_NONE);
		view_free(&view);
	}
	keyring_free(release.keyring);
	config_unref(release.config);
}

static void every_release_s_store_opens(void **state)
{
	glob_t folders;

	assert_int_equal(glob("tests/stores/*", GLOB_ONLYDIR, NULL, &folders), 0);
	for (size_t i = 0; i < folders.gl_pathc; i++)
		check_release(*state, folders.gl_pathv[i]);
	globfree(&folders);
}

int main(void)
{
	const struct CMUnitTest tests[] = {STORE_TEST(every_release_s_store_opens)};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
