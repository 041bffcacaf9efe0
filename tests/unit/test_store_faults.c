/* The store under damage, a wrong key, a full disk and SIGKILL: nothing precious is lost. */
#include "tests/unit/support/store_fixture.h"

#include "store/internal.h"
#include "util/alloc.h"
#include "util/file.h"
#include "util/log.h"

#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define LISTING STORE_MASK(STORE_LISTING)
#define OTHER_KEY "a key that is long enough, but not the one"

static const char *const all_files[] = {STORE_PRECIOUS_FILE, STORE_CACHE_FILE,
					STORE_MASTER_KEY_FILE};

/* The view that fill() has put. */
static int64_t filled;

static void fill(struct store_fixture *f)
{
	store_begin(f->store);
	store_note_put(f->bob, STORE_NOTE_KEY, SLICE("hush-id"), SLICE("hush-key"), &f->error);
	filled = store_fixture_put(f, &f->inbox, 1, "hush-listing");
	assert_true(store_commit(f->store, &f->error));
}

static bool put_view(struct store_fixture *f, int64_t view, struct slice bytes)
{
	return store_fixture_put_blob(
		f, &(struct store_blob){view, STORE_BLOB_VIEW, STORE_ROOM_ANY, bytes});
}

static void assert_precious_is_kept(struct store_fixture *f)
{
	assert_string_equal(store_fixture_note(f, f->bob, STORE_NOTE_KEY, "hush-id"), "hush-key");
	assert_string_equal(store_fixture_verdict(f, filled), "verdict");
	assert_true(store_verify(f->store, &f->error));
}

static void read_files(struct store_fixture *f, struct buf *out)
{
	for (size_t i = 0; i < COUNT_OF(all_files); i++) {
		if (!file_read(store_fixture_path(f, all_files[i]), 64 * MIB, out, &f->error))
			buf_add_str(out, "(absent)");
	}
}

static void assert_refused_unchanged(struct store_fixture *f, const char *key, const char *cause)
{
	struct buf before = {0};
	struct buf after = {0};

	read_files(f, &before);
	assert_null(store_open(f->directory, slice_of(key), &f->error));
	if (strstr(f->error.text, cause) == NULL)
		fail_msg("\"%s\" does not say \"%s\"", f->error.text, cause);
	read_files(f, &after);
	assert_true(slice_equal(buf_slice(&before), buf_slice(&after)));
	buf_free(&before);
	buf_free(&after);
}

/* In place, as a failing disk would. */
static void overwrite(struct store_fixture *f, const char *name, long offset, size_t len)
{
	FILE *file = fopen(store_fixture_path(f, name), "r+");

	assert_non_null(file);
	assert_int_equal(fseek(file, offset, SEEK_SET), 0);
	for (size_t i = 0; i < len; i++)
		fputc((int)(i * 37 + 11), file);
	assert_int_equal(fclose(file), 0);
}

static void the_files_reveal_nothing_and_are_private(void **state)
{
	struct store_fixture *f = *state;
	struct buf bytes = {0};
	struct stat status;

	fill(f);
	store_fixture_mailbox(f, "hush-mailbox", 1);
	assert_true(store_device_add(f->bob, SLICE("hush-label"), &f->out, &f->error));
	store_fixture_close(f);
	read_files(f, &bytes);
	assert_int_equal(slice_find(buf_slice(&bytes), SLICE("hush-")), SLICE_NONE);
	assert_int_equal(slice_find(buf_slice(&bytes), SLICE("example.org")), SLICE_NONE);
	for (size_t i = 0; i < COUNT_OF(all_files); i++) {
		assert_int_equal(stat(store_fixture_path(f, all_files[i]), &status), 0);
		assert_int_equal(status.st_mode & 0777, 0600);
	}
	buf_free(&bytes);
}

static void a_wrong_missing_or_exposed_master_key_is_refused(void **state)
{
	struct store_fixture *f = *state;
	struct buf key = {0};

	fill(f);
	store_fixture_close(f);
	assert_true(file_read(store_fixture_path(f, STORE_MASTER_KEY_FILE), KIB, &key, &f->error));
	assert_refused_unchanged(f, OTHER_KEY, "is wrong");
	assert_refused_unchanged(f, "short", "at least 32");
	assert_int_equal(chmod(store_fixture_path(f, STORE_MASTER_KEY_FILE), 0644), 0);
	assert_refused_unchanged(f, "", "chmod 600");
	assert_true(file_write(store_fixture_path(f, STORE_MASTER_KEY_FILE), SLICE(OTHER_KEY), 0600,
			       &f->error));
	assert_refused_unchanged(f, "", "is wrong");
	assert_int_equal(unlink(store_fixture_path(f, STORE_MASTER_KEY_FILE)), 0);
	assert_refused_unchanged(f, "", "is missing");

	buf_add_str(&key, "\r\n");
	assert_true(file_write(store_fixture_path(f, STORE_MASTER_KEY_FILE), buf_slice(&key), 0600,
			       &f->error));
	store_fixture_open(f);
	assert_precious_is_kept(f);
	assert_string_equal(store_fixture_list(f, &f->inbox, LISTING), "1/7/hush-listing");
	buf_free(&key);
}

static void a_newer_release_s_store_is_refused(void **state)
{
	struct store_fixture *f = *state;

	fill(f);
	store_fixture_close(f);
	store_fixture_sql(f, STORE_CACHE_FILE, "PRAGMA user_version = 999");
	assert_refused_unchanged(f, "", "cache.db was written by a newer release");
	store_fixture_sql(f, STORE_PRECIOUS_FILE, "PRAGMA user_version = 999");
	assert_refused_unchanged(f, "", "store.db was written by a newer release");
}

static void a_lost_precious_database_is_not_made_anew(void **state)
{
	struct store_fixture *f = *state;

	fill(f);
	store_fixture_close(f);
	overwrite(f, STORE_PRECIOUS_FILE, 0, 100);
	assert_refused_unchanged(f, "", "is damaged");
	assert_int_equal(truncate(store_fixture_path(f, STORE_PRECIOUS_FILE), 0), 0);
	assert_refused_unchanged(f, "", "missing or empty");
	assert_int_equal(unlink(store_fixture_path(f, STORE_PRECIOUS_FILE)), 0);
	assert_refused_unchanged(f, "", "missing or empty");
}

static void damage_to_any_page_of_the_cache_heals(void **state)
{
	struct store_fixture *f = *state;
	int64_t pages = store_fixture_sql(f, STORE_CACHE_FILE, "PRAGMA page_count");
	int64_t page_size = store_fixture_sql(f, STORE_CACHE_FILE, "PRAGMA page_size");

	assert_true(pages > 5);
	for (int64_t page = 0; page < pages; page++) {
		fill(f);
		store_fixture_close(f);
		overwrite(f, STORE_CACHE_FILE, page * page_size, (size_t)page_size);
		store_fixture_open(f);
		assert_string_not_equal(store_fixture_list(f, &f->inbox, LISTING), "(failed)");
		assert_string_not_equal(store_fixture_blob(f, filled, STORE_BLOB_VIEW), "(failed)");
		assert_precious_is_kept(f);

		/* These writes touch every page. They may fail; the next ones may not. */
		store_begin(f->store);
		store_place_forget(f->bob, &f->inbox, 2, 2, &f->error);
		store_fixture_put(f, &f->inbox, 1, "hush-listing");
		store_commit(f->store, &f->error);
		fill(f);
		assert_string_equal(store_fixture_list(f, &f->inbox, LISTING), "1/7/hush-listing");
	}
}

static void a_cache_deleted_under_two_processes_is_shared_again(void **state)
{
	struct store_fixture *f = *state;
	struct store_fixture twin = store_fixture_twin(f);

	fill(f);
	assert_int_equal(unlink(store_fixture_path(f, STORE_CACHE_FILE)), 0);
	store_fixture_put(&twin, &twin.inbox, 2, "second");
	store_fixture_put(f, &f->inbox, 3, "third");
	assert_string_equal(store_fixture_list(&twin, &twin.inbox, LISTING),
			    "1/7/ 2/7/second 3/7/third");
	assert_precious_is_kept(f);
	store_fixture_close(&twin);
}

static void a_value_opens_only_in_its_own_row(void **state)
{
	struct store_fixture *f = *state;

	int64_t other;

	fill(f);
	other = store_fixture_put(f, &f->inbox, 2, "other");
	assert_true(store_note_put(f->bob, STORE_NOTE_PEER, SLICE("k"), SLICE("v"), &f->error));
	store_fixture_close(f);
	store_fixture_sql(f, STORE_CACHE_FILE,
			  "UPDATE listing SET sealed = (SELECT sealed FROM listing ORDER BY id);"
			  "REPLACE INTO facts SELECT * FROM listing;"
			  "DELETE FROM blob WHERE id = 1; UPDATE blob SET kind = 1 WHERE id = 2;"
			  "UPDATE blob SET size = 3 WHERE id = 4");
	store_fixture_sql(f, STORE_PRECIOUS_FILE,
			  "UPDATE note SET sealed = (SELECT sealed FROM note WHERE id = 1);"
			  "UPDATE view SET verdict = (SELECT verdict FROM view ORDER BY id)");
	store_fixture_open(f);
	assert_string_equal(store_fixture_list(f, &f->inbox, LISTING), "1/7/hush-listing 2/7/");
	assert_string_equal(store_fixture_list(f, &f->inbox, STORE_MASK(STORE_FACTS)), "1/7/ 2/7/");
	assert_string_equal(store_fixture_blob(f, filled, STORE_BLOB_ORIGINAL), "(missing)");
	assert_string_equal(store_fixture_blob(f, other, STORE_BLOB_VIEW), "(missing)");
	/* What is precious is never taken for absent. */
	assert_string_equal(store_fixture_note(f, f->bob, STORE_NOTE_PEER, "k"), "(failed)");
	assert_string_equal(store_fixture_verdict(f, other), "(failed)");
}

static void a_full_disk_fails_the_write_and_no_more(void **state)
{
	struct store_fixture *f = *state;
	char *large = xcalloc(1, 8 * MIB);
	struct slice bytes = slice_make(large, 8 * MIB);
	struct rlimit normal;
	bool wrote_blob;
	bool wrote_both;

	fill(f);
	signal(SIGXFSZ, SIG_IGN);
	assert_int_equal(getrlimit(RLIMIT_FSIZE, &normal), 0);
	assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB, normal.rlim_max}), 0);
	wrote_blob = put_view(f, filled, bytes);
	store_begin(f->store);
	store_fixture_put(f, &f->inbox, 2, "must not be cached without its note");
	store_note_put(f->bob, STORE_NOTE_CONFIDENTIAL, SLICE("k"), slice_head(bytes, MIB),
		       &f->error);
	wrote_both = store_commit(f->store, &f->error);
	assert_int_equal(setrlimit(RLIMIT_FSIZE, &normal), 0);

	assert_false(wrote_blob);
	assert_false(wrote_both);
	assert_non_null(strstr(f->error.text, "space"));
	assert_precious_is_kept(f);
	assert_string_equal(store_fixture_list(f, &f->inbox, 0), "1/7");
	assert_string_equal(store_fixture_blob(f, filled, STORE_BLOB_VIEW), "view");
	assert_true(put_view(f, filled, bytes));
	free(large);
}

static int fail_to_read(sqlite3_file *file, void *data, int len, sqlite3_int64 offset)
{
	(void)file, (void)data, (void)len, (void)offset;
	return SQLITE_IOERR_READ;
}

/* SQLite answers a disk error, even in a SELECT, by rolling the whole transaction back. */
static void a_failed_read_fails_the_transaction_that_it_undoes(void **state)
{
	struct store_fixture *f = *state;
	const sqlite3_io_methods *sound;
	sqlite3_io_methods failing;
	sqlite3_file *file;

	fill(f);
	store_fixture_close(f);
	store_fixture_open(f);
	sqlite3_file_control(f->store->precious.handle, "main", SQLITE_FCNTL_FILE_POINTER, &file);
	sound = file->pMethods;
	failing = *sound;
	failing.xRead = fail_to_read;

	store_begin(f->store);
	assert_true(
		store_note_put(f->bob, STORE_NOTE_CONFIDENTIAL, SLICE("k"), SLICE("v"), &f->error));
	file->pMethods = &failing;
	assert_string_equal(store_fixture_verdict(f, filled), "(failed)");
	file->pMethods = sound;
	put_view(f, 2, SLICE("view"));
	assert_false(store_commit(f->store, &f->error));

	assert_string_equal(store_fixture_blob(f, 2, STORE_BLOB_VIEW), "(missing)");
	assert_precious_is_kept(f);
	assert_true(put_view(f, 2, SLICE("view")));
}

/* Goes on as the thread that writes for `serve` does. */
static void use_copy(struct store_fixture *f)
{
	struct store *store = store_copy(f->store);
	struct store_user *bob = store_user_copy(f->bob, store);

	store_user_close(f->bob);
	store_close(f->store);
	f->store = store;
	f->bob = bob;
	assert_true(store_connect(store, &f->error));
}

static void a_flush_finds_the_log_of_a_linked_database(void **state)
{
	struct store_fixture *f = *state;
	char *target = xstrdup(store_fixture_path(f, "elsewhere"));

	store_fixture_close(f);
	assert_int_equal(rename(store_fixture_path(f, STORE_PRECIOUS_FILE), target), 0);
	assert_int_equal(symlink(target, store_fixture_path(f, STORE_PRECIOUS_FILE)), 0);
	free(target);
	store_fixture_open(f);
	use_copy(f);
	fill(f);
	assert_true(store_flush(f->store, &f->error));
}

/* Writes a message with its note, tells the parent, and goes on until it is killed. */
static _Noreturn void write_until_killed(struct store_fixture *f, uint32_t uid, int progress)
{
	store_fixture_open(f);
	use_copy(f);
	for (;; uid++) {
		store_begin(f->store);
		store_fixture_put(f, &f->inbox, uid, "listing");
		store_note_put(f->bob, STORE_NOTE_CONFIDENTIAL, slice_make(&uid, sizeof(uid)),
			       SLICE(""), &f->error);
		if (!store_commit(f->store, &f->error) || !fd_write_all(progress, SLICE(".")))
			_exit(1);
	}
}

static bool expect_note(const struct store_place *place, void *context)
{
	struct store_fixture *f = context;

	assert_int_equal(store_note_get(f->bob, STORE_NOTE_CONFIDENTIAL,
					slice_make(&place->uid, sizeof(place->uid)), NULL,
					&f->error),
			 STORE_FOUND);
	buf_add_char(&f->out, '.');
	return true;
}

static void sigkill_never_leaves_a_message_without_its_note(void **state)
{
	struct store_fixture *f = *state;
	const uint32_t rounds = 12;

	fill(f);
	store_fixture_close(f);
	for (uint32_t round = 1; round <= rounds; round++) {
		int progress[2];
		pid_t child;

		assert_int_equal(pipe(progress), 0);
		child = fork();
		assert_true(child >= 0);
		if (child == 0)
			write_until_killed(f, round << 16, progress[1]);
		close(progress[1]);
		assert_true(fd_read_exactly(progress[0], 2, &f->out));
		usleep(round * 170);
		kill(child, SIGKILL);
		assert_int_equal(waitpid(child, NULL, 0), child);
		close(progress[0]);
	}
	store_fixture_open(f);
	assert_precious_is_kept(f);
	buf_clear(&f->out);
	assert_true(store_place_each(f->bob, &f->inbox, 2, UINT32_MAX, expect_note, f, &f->error));
	assert_true(f->out.len >= 2 * rounds);
}

static void a_restored_store_disowns_what_was_cached_since(void **state)
{
	struct store_fixture *f = *state;
	char *copy = xstrdup(store_fixture_path(f, "copy"));
	struct store_mailbox later;

	fill(f);
	assert_true(store_backup(f->store, copy, &f->error));
	assert_false(store_backup(f->store, copy, &f->error));
	later = store_fixture_mailbox(f, "Later", 1);
	store_fixture_put(f, &later, 1, "later");
	store_fixture_close(f);
	assert_int_equal(rename(copy, store_fixture_path(f, STORE_PRECIOUS_FILE)), 0);

	store_fixture_open(f);
	assert_precious_is_kept(f);
	later = store_fixture_mailbox(f, "Another", 1);
	assert_string_equal(store_fixture_list(f, &later, 0), "");
	assert_true(store_sweep(f->store, &f->error));
	assert_int_equal(store_fixture_sql(f, STORE_CACHE_FILE, "SELECT count(*) FROM listing"), 1);
	free(copy);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(the_files_reveal_nothing_and_are_private),
		STORE_TEST(a_wrong_missing_or_exposed_master_key_is_refused),
		STORE_TEST(a_newer_release_s_store_is_refused),
		STORE_TEST(a_lost_precious_database_is_not_made_anew),
		STORE_TEST(damage_to_any_page_of_the_cache_heals),
		STORE_TEST(a_cache_deleted_under_two_processes_is_shared_again),
		STORE_TEST(a_value_opens_only_in_its_own_row),
		STORE_TEST(a_full_disk_fails_the_write_and_no_more),
		STORE_TEST(a_failed_read_fails_the_transaction_that_it_undoes),
		STORE_TEST(a_flush_finds_the_log_of_a_linked_database),
		STORE_TEST(sigkill_never_leaves_a_message_without_its_note),
		STORE_TEST(a_restored_store_disowns_what_was_cached_since),
	};

	log_set_level(LOG_LEVEL_ERROR);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
