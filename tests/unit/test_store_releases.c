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
#include <signal.h>
#include <sqlite3.h>
#include <sys/wait.h>
#include <unistd.h>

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
	assert_int_equal(store_mailbox_find(f->bob, release->user->mailstore, name, uidvalidity,
					    &f->inbox, &f->error),
			 STORE_FOUND);
	return false;
}

/* Works on a copy, since opening a store may migrate it. */
static void copy_release(struct release *release)
{
	static const char *const journals[] = {STORE_PRECIOUS_FILE "-wal",
					       STORE_PRECIOUS_FILE "-shm", STORE_CACHE_FILE "-wal",
					       STORE_CACHE_FILE "-shm", NULL};
	static const char *const files[] = {STORE_MASTER_KEY_FILE, STORE_PRECIOUS_FILE,
					    STORE_CACHE_FILE, "config"};
	struct store_fixture *f = release->f;

	store_fixture_close(f);
	for (const char *const *name = journals; *name != NULL; name++)
		unlink(store_fixture_path(f, *name));
	for (size_t i = 0; i < COUNT_OF(files); i++) {
		struct buf content = read_sample(release, files[i], 0);

		assert_true(file_write(store_fixture_path(f, files[i]), buf_slice(&content), 0600,
				       &f->error));
		buf_free(&content);
	}
}

static void open_release(struct release *release)
{
	struct store_fixture *f = release->f;

	release->config = config_load(store_fixture_path(f, "config"), &f->error);
	assert_non_null(release->config);
	release->user = &release->config->users.items[0];
	f->store = store_open(release->config->state_dir, SLICE(""), &f->error);
	if (f->store == NULL)
		fail_msg("%s", f->error.text);
	f->bob = store_user_open(f->store, release->user->name, &f->error);
	assert_true(store_mailbox_each(f->bob, release->user->mailstore, open_inbox, release,
				       &f->error));
	assert_int_not_equal(f->inbox.id, 0);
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
	assert_int_equal(store_uidvalidity_shown(f->inbox.uidvalidity, f->inbox.offset),
			 strtoul(buf_cstr(&shown), NULL, 10));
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
	assert_true(found || !view->confidential || view->status == VIEW_UNDECRYPTABLE);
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

static void check_summary(struct store_fixture *f, int64_t view, struct slice seen)
{
	struct buf columns[STORE_COLUMN_COUNT] = {0};
	struct summary_structure structure;
	struct summary_listing listing;
	struct imap_facts facts;

	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++)
		assert_true(store_column_get(f->bob, view, i, &columns[i], &f->error));
	assert_true(summary_listing_read(buf_slice(&columns[STORE_LISTING]), &listing));
	assert_int_equal(listing.size, seen.len);
	assert_true(slice_starts_with(seen, listing.header));
	assert_true(summary_structure_read(buf_slice(&columns[STORE_STRUCTURE]), &structure));
	assert_true(imap_index_check(structure.index, seen.len));
	assert_true(imap_facts_read(buf_slice(&columns[STORE_FACTS]), &facts));
	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++)
		buf_free(&columns[i]);
}

static bool check_message(const struct store_place *place, void *context)
{
	struct release *release = context;
	struct store_fixture *f = release->f;
	struct buf seen = read_sample(release, "view", place->uid);
	struct buf original = read_sample(release, "eml", place->uid);
	struct digest digest = digest_of(buf_slice(&original));
	struct buf storage = {0};
	struct store_view stored;
	struct view view;

	assert_int_equal(store_view_get(f->bob, place->view, &storage, &stored, &f->error),
			 STORE_FOUND);
	assert_true(stored.has_source && digest_equal(&stored.source.digest, &digest));
	assert_int_equal(message_status(place->state), statuses[release->messages++]);
	check_summary(f, place->view, buf_slice(&seen));
	assert_string_equal(store_fixture_blob(f, place->view, STORE_BLOB_VIEW), buf_cstr(&seen));
	view = render(release, place->uid, stored.verdict);
	assert_slices_equal(buf_slice(&view.bytes), buf_slice(&seen));
	check_notes(f, &view);
	view_free(&view);
	buf_free(&storage);
	buf_free(&original);
	buf_free(&seen);
	return true;
}

static void check_copy(struct release release)
{
	struct store_fixture *f = release.f;

	open_release(&release);
	assert_true(store_sweep(f->store, &f->error));
	assert_int_equal(store_fixture_sql(f, STORE_CACHE_FILE, "PRAGMA auto_vacuum"), 2);
	check_account(&release);
	assert_true(store_place_each(f->bob, &f->inbox, 1, UINT32_MAX, check_message, &release,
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
	for (size_t i = 0; i < folders.gl_pathc; i++) {
		struct release release = {.f = *state, .folder = folders.gl_pathv[i]};

		copy_release(&release);
		check_copy(release);
	}
	globfree(&folders);
}

/* How many more calls that change a file the process lives through. */
static unsigned int calls_left;
static sqlite3_syscall_ptr real_write, real_truncate, real_unlink;

static void count_call(void)
{
	if (calls_left-- == 0)
		kill(getpid(), SIGKILL);
}

static ssize_t mortal_write(int fd, const void *data, size_t len, off_t offset)
{
	count_call();
	return ((ssize_t(*)(int, const void *, size_t, off_t))real_write)(fd, data, len, offset);
}

static int mortal_truncate(int fd, off_t len)
{
	count_call();
	return ((int (*)(int, off_t))real_truncate)(fd, len);
}

static int mortal_unlink(const char *path)
{
	count_call();
	return ((int (*)(const char *))real_unlink)(path);
}

static sqlite3_syscall_ptr replace_call(const char *name, sqlite3_syscall_ptr call)
{
	sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);
	sqlite3_syscall_ptr real = vfs->xGetSystemCall(vfs, name);

	if (real != NULL)
		vfs->xSetSystemCall(vfs, name, call);
	return real;
}

/* Does what `serve` does to the store at its start. Returns whether it got through. */
static bool migrate_until_killed(struct store_fixture *f, unsigned int calls)
{
	pid_t child = fork();
	int status;

	if (child == 0) {
		calls_left = calls;
		real_write = replace_call("pwrite64", (sqlite3_syscall_ptr)mortal_write);
		if (real_write == NULL)
			real_write = replace_call("pwrite", (sqlite3_syscall_ptr)mortal_write);
		real_truncate = replace_call("ftruncate", (sqlite3_syscall_ptr)mortal_truncate);
		real_unlink = replace_call("unlink", (sqlite3_syscall_ptr)mortal_unlink);
		f->store = store_open(f->directory, SLICE(""), &f->error);
		status = f->store == NULL || !store_sweep(f->store, &f->error);
		store_close(f->store);
		_exit(status);
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_true(WIFSIGNALED(status) ? WTERMSIG(status) == SIGKILL : WEXITSTATUS(status) == 0);
	return WIFEXITED(status);
}

static void a_kill_at_any_point_of_the_migration_loses_nothing(void **state)
{
	struct release release = {.f = *state, .folder = "tests/stores/0.1.0"};
	unsigned int calls = 0;

	for (bool survived = false; !survived; calls += 3) {
		copy_release(&release);
		survived = migrate_until_killed(release.f, calls);
		check_copy(release);
	}
	assert_true(calls > 100);
}

static void a_store_that_an_older_release_has_open_is_left_alone(void **state)
{
	struct release release = {.f = *state, .folder = "tests/stores/0.1.0"};
	struct store_fixture *f = release.f;
	sqlite3 *older;

	copy_release(&release);
	assert_int_equal(sqlite3_open(store_fixture_path(f, STORE_PRECIOUS_FILE), &older),
			 SQLITE_OK);
	assert_int_equal(sqlite3_exec(older, "SELECT * FROM pin", NULL, NULL, NULL), SQLITE_OK);
	assert_null(store_open(f->directory, SLICE(""), &f->error));
	assert_non_null(strstr(f->error.text, "an older paperknife is using it"));
	assert_int_equal(sqlite3_exec(older, "SELECT * FROM pin", NULL, NULL, NULL), SQLITE_OK);
	sqlite3_close(older);
	check_copy(release);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(every_release_s_store_opens),
		STORE_TEST(a_kill_at_any_point_of_the_migration_loses_nothing),
		STORE_TEST(a_store_that_an_older_release_has_open_is_left_alone),
	};

	log_set_level(LOG_LEVEL_ERROR);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
