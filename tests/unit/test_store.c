/* The store's contracts, on real databases. */
#include "tests/unit/support/store_fixture.h"

#include "util/alloc.h"

#define LISTING STORE_MASK(STORE_LISTING)
#define ALL_COLUMNS (STORE_MASK(STORE_COLUMN_COUNT) - 1)

static bool add_note(struct slice key, struct slice value, void *out)
{
	buf_printf(out, "%.*s=%.*s;", SLICE_ARG(key), SLICE_ARG(value));
	return true;
}

static bool add_mailbox(struct slice name, uint32_t uidvalidity, void *out)
{
	buf_printf(out, "<%.*s %u>", SLICE_ARG(name), uidvalidity);
	return true;
}

static void put_key(struct store_fixture *f, const char *key, const char *value)
{
	assert_true(
		store_note_put(f->bob, STORE_NOTE_KEY, slice_of(key), slice_of(value), &f->error));
}

static void put_view(struct store_mailbox *mailbox, uint32_t uid, const char *bytes)
{
	struct error error;

	assert_true(store_blob_put(mailbox, uid, STORE_BLOB_VIEW, slice_of(bytes), &error));
}

static void put_everything(struct store_fixture *f, struct store_mailbox *mailbox, uint32_t uid)
{
	const struct store_message message = {uid, 7, {SLICE("l"), SLICE("s"), SLICE("f")}};

	assert_true(store_message_put(mailbox, &message, SLICE("print"), &f->error));
	assert_true(store_pin_put(mailbox, uid, SLICE("pinned"), &f->error));
	assert_true(store_blob_put(mailbox, uid, STORE_BLOB_ORIGINAL, SLICE("cipher"), &f->error));
	put_view(mailbox, uid, "view");
}

static void assert_no_message_is_left(struct store_fixture *f)
{
	assert_int_equal(store_fixture_sql(f, STORE_PRECIOUS_FILE, "SELECT count(*) FROM pin"), 0);
	assert_int_equal(
		store_fixture_sql(f, STORE_CACHE_FILE,
				  "SELECT count(*) FROM (SELECT id FROM message"
				  " UNION SELECT id FROM listing UNION SELECT id FROM facts"
				  " UNION SELECT id FROM structure UNION SELECT id FROM blob"
				  " UNION SELECT id FROM chunk"
				  " UNION SELECT user FROM usage WHERE bytes != 0)"),
		0);
}

static uint64_t generation(struct store_fixture *f)
{
	uint64_t value;

	assert_true(store_key_generation(f->bob, &value, &f->error));
	return value;
}

static uint32_t offset_of(struct store_fixture *f, const char *name)
{
	uint32_t offset;

	assert_true(
		store_mailbox_offset(f->bob, FIXTURE_UPSTREAM, slice_of(name), &offset, &f->error));
	return offset;
}

static void notes_keep_their_order_and_their_space(void **state)
{
	struct store_fixture *f = *state;

	put_key(f, "z", "1");
	put_key(f, "a", "");
	put_key(f, "m", "3");
	put_key(f, "z", "4");
	assert_true(store_note_delete(f->bob, STORE_NOTE_KEY, SLICE("m"), &f->error));
	store_fixture_close(f);
	store_fixture_open(f);
	assert_true(store_note_each(f->bob, STORE_NOTE_KEY, add_note, &f->out, &f->error));
	assert_string_equal(buf_cstr(&f->out), "z=4;a=;");
	assert_string_equal(store_fixture_note(f, f->bob, STORE_NOTE_KEY, "a"), "");
	assert_string_equal(store_fixture_note(f, f->bob, STORE_NOTE_PEER, "z"), "(missing)");
}

static void only_a_change_of_keys_changes_the_generation(void **state)
{
	struct store_fixture *f = *state;
	uint64_t before = generation(f);

	put_key(f, "id", "record");
	assert_int_not_equal(generation(f), before);
	before = generation(f);
	put_key(f, "id", "record");
	assert_true(store_note_put(f->bob, STORE_NOTE_PEER, SLICE("k"), SLICE("v"), &f->error));
	assert_true(store_note_delete(f->bob, STORE_NOTE_KEY, SLICE("other"), &f->error));
	assert_int_equal(generation(f), before);
	assert_true(store_note_delete(f->bob, STORE_NOTE_KEY, SLICE("id"), &f->error));
	assert_int_not_equal(generation(f), before);
}

static void another_process_s_write_is_noticed_once(void **state)
{
	struct store_fixture *f = *state;
	struct store_fixture twin = store_fixture_twin(f);

	put_key(f, "own", "write");
	store_fixture_put(twin.inbox, 1, "only the cache");
	assert_false(store_changed(f->store));
	put_key(&twin, "id", "record");
	assert_true(store_changed(f->store));
	assert_false(store_changed(f->store));
	store_fixture_close(&twin);
}

static void a_device_password_works_until_it_is_revoked(void **state)
{
	struct store_fixture *f = *state;
	struct buf phone = {0};
	struct buf laptop = {0};
	uint64_t phone_id;
	uint64_t id;

	assert_true(store_device_add(f->bob, SLICE("Phone"), &phone, &f->error));
	assert_true(store_device_add(f->bob, SLICE("laptop"), &laptop, &f->error));
	assert_false(store_device_add(f->bob, SLICE("PHONE"), &f->out, &f->error));
	assert_int_equal(f->out.len, 0);
	assert_int_equal(store_device_verify(f->bob, buf_slice(&phone), &phone_id, &f->error),
			 STORE_FOUND);
	assert_int_equal(store_device_verify(f->bob, SLICE(""), &id, &f->error), STORE_MISSING);
	assert_int_equal(
		store_device_verify(f->bob, slice_skip(buf_slice(&phone), 1), &id, &f->error),
		STORE_MISSING);

	assert_int_equal(store_device_remove(f->bob, SLICE("phone"), &f->error), STORE_FOUND);
	assert_int_equal(store_device_remove(f->bob, SLICE("phone"), &f->error), STORE_MISSING);
	assert_true(store_device_add(f->bob, SLICE("phone"), &f->out, &f->error));
	assert_int_equal(store_device_find(f->bob, phone_id, &f->error), STORE_MISSING);
	assert_int_equal(store_device_verify(f->bob, buf_slice(&phone), &id, &f->error),
			 STORE_MISSING);
	assert_int_equal(store_device_verify(f->bob, buf_slice(&laptop), &id, &f->error),
			 STORE_FOUND);
	assert_int_equal(store_device_find(f->bob, id, &f->error), STORE_FOUND);
	buf_free(&phone);
	buf_free(&laptop);
}

static void nothing_crosses_between_users(void **state)
{
	struct store_fixture *f = *state;
	struct store_user *alice = store_user_open(f->store, "alice@example.org", &f->error);
	struct store_user *same = store_user_open(f->store, "BOB@Example.org", &f->error);
	struct store_mailbox *inbox = store_mailbox_open(alice, FIXTURE_UPSTREAM, SLICE("INBOX"),
							 FIXTURE_UIDVALIDITY, &f->error);
	uint64_t id;

	put_key(f, "id", "record");
	put_everything(f, f->inbox, 1);
	assert_true(store_device_add(f->bob, SLICE("phone"), &f->out, &f->error));
	assert_int_equal(store_device_verify(alice, buf_slice(&f->out), &id, &f->error),
			 STORE_MISSING);
	assert_string_equal(store_fixture_note(f, same, STORE_NOTE_KEY, "id"), "record");
	assert_string_equal(store_fixture_note(f, alice, STORE_NOTE_KEY, "id"), "(missing)");
	assert_string_equal(store_fixture_list(f, inbox, 0), "");
	assert_string_equal(store_fixture_original(f, alice, "print"), "(missing)");
	assert_string_equal(store_fixture_original(f, same, "print"), "cipher");

	assert_true(store_user_erase(same, &f->error));
	assert_no_message_is_left(f);
	assert_int_equal(store_fixture_sql(f, STORE_PRECIOUS_FILE, "SELECT count(*) FROM note"), 0);
	assert_false(store_note_put(f->bob, STORE_NOTE_KEY, SLICE("k"), SLICE("v"), &f->error));
	assert_int_equal(store_mailbox_current(inbox, &f->error), STORE_FOUND);
	store_mailbox_unref(inbox);
	store_user_unref(alice);
	store_user_unref(same);
}

static void columns_are_read_by_mask_and_replaced(void **state)
{
	struct store_fixture *f = *state;

	put_everything(f, f->inbox, UINT32_MAX);
	put_everything(f, f->inbox, 5);
	store_fixture_put(f->inbox, 2, "");
	assert_true(store_column_put(f->inbox, 2, STORE_FACTS, SLICE("facts"), &f->error));
	assert_true(store_column_put(f->inbox, 3, STORE_FACTS, SLICE("unknown"), &f->error));
	assert_string_equal(store_fixture_list(f, f->inbox, 0), "2/1 5/7 4294967295/7");
	assert_string_equal(store_fixture_list(f, f->inbox, STORE_MASK(STORE_FACTS)),
			    "2/1/facts 5/7/f 4294967295/7/f");
	store_fixture_put(f->inbox, 3, "three");
	store_fixture_put(f->inbox, 5, "new");
	assert_string_equal(store_fixture_list(f, f->inbox, ALL_COLUMNS),
			    "2/1///facts 3/1/three// 5/1/new// 4294967295/7/l/s/f");
	assert_true(store_message_forget(f->inbox, 3, 5, &f->error));
	assert_string_equal(store_fixture_list(f, f->inbox, 0), "2/1 4294967295/7");
	assert_true(store_message_forget(f->inbox, 1, UINT32_MAX, &f->error));
	assert_no_message_is_left(f);
}

static void a_copy_carries_everything_and_outlives_its_source(void **state)
{
	struct store_fixture *f = *state;
	struct store_mailbox *archive = store_fixture_mailbox(f, "Archive", 5);

	put_everything(f, f->inbox, 9);
	store_fixture_put(archive, 3, "shown already");
	assert_true(store_message_copy(f->inbox, 9, archive, 1, &f->error));
	assert_true(store_message_copy(f->inbox, 10, archive, 2, &f->error));
	assert_true(store_message_copy(f->inbox, 9, archive, 3, &f->error));
	assert_true(store_message_forget(f->inbox, 9, 9, &f->error));
	assert_string_equal(store_fixture_list(f, archive, ALL_COLUMNS),
			    "1/7/l/s/f 3/1/shown already//");
	assert_string_equal(store_fixture_verdict(f, archive, 1), "pinned");
	assert_string_equal(store_fixture_blob(f, archive, 1, STORE_BLOB_VIEW), "view");
	assert_string_equal(store_fixture_original(f, f->bob, "print"), "cipher");
	store_mailbox_unref(archive);
}

static void a_new_uidvalidity_forgets_the_messages(void **state)
{
	struct store_fixture *f = *state;
	struct store_mailbox *renewed;

	put_everything(f, f->inbox, 1);
	renewed = store_fixture_mailbox(f, "inbox", FIXTURE_UIDVALIDITY + 1);
	assert_no_message_is_left(f);
	assert_int_equal(store_mailbox_current(f->inbox, &f->error), STORE_MISSING);
	assert_false(store_pin_put(f->inbox, 1, SLICE("late"), &f->error));
	assert_string_equal(store_fixture_verdict(f, renewed, 1), "(missing)");
	store_mailbox_unref(renewed);
}

static void a_refresh_makes_other_handles_stale(void **state)
{
	struct store_fixture *f = *state;
	struct store_fixture twin = store_fixture_twin(f);
	const struct store_message old_view = {.uid = 1};

	put_everything(f, f->inbox, 1);
	store_fixture_put(f->inbox, 2, "kept");
	assert_true(store_mailbox_refresh(twin.inbox, (const uint32_t[]){1}, 1, &twin.error));
	assert_int_equal(store_mailbox_shown(twin.inbox), FIXTURE_UIDVALIDITY + 1);
	assert_int_equal(store_mailbox_shown(f->inbox), FIXTURE_UIDVALIDITY);
	assert_false(store_message_put(f->inbox, &old_view, SLICE(""), &f->error));
	assert_string_equal(store_fixture_list(f, f->inbox, LISTING), "(failed)");
	assert_string_equal(store_fixture_list(f, twin.inbox, LISTING), "2/1/kept");
	assert_string_equal(store_fixture_verdict(f, twin.inbox, 1), "(missing)");
	store_fixture_close(&twin);
}

static void the_offset_survives_a_delete_and_follows_a_rename(void **state)
{
	struct store_fixture *f = *state;
	struct store_mailbox *work = store_fixture_mailbox(f, "Work", 5);
	struct store_mailbox *child = store_fixture_mailbox(f, "Work/Old", 6);

	store_mailbox_unref(store_fixture_mailbox(f, "Workshop", 7));
	put_everything(f, child, 1);
	assert_true(store_mailbox_refresh(work, NULL, 0, &f->error));
	assert_true(store_mailbox_rename(f->bob, FIXTURE_UPSTREAM, SLICE("Work"), SLICE("Work/Old"),
					 '/', &f->error));
	assert_int_equal(offset_of(f, "Work/Old"), 1);
	assert_int_equal(offset_of(f, "Work"), 1);
	assert_int_equal(store_mailbox_current(work, &f->error), STORE_FOUND);
	assert_string_equal(store_fixture_list(f, child, LISTING), "1/7/l");

	assert_true(store_mailbox_delete(f->bob, FIXTURE_UPSTREAM, SLICE("Work/Old"), &f->error));
	assert_int_equal(offset_of(f, "Work/Old"), 1);
	buf_clear(&f->out);
	assert_true(store_mailbox_each(f->bob, FIXTURE_UPSTREAM, add_mailbox, &f->out, &f->error));
	assert_true(store_mailbox_each(f->bob, "another server", add_mailbox, &f->out, &f->error));
	assert_non_null(strstr(buf_cstr(&f->out), "<Work/Old/Old 6>"));
	assert_int_equal(f->out.len, strlen("<INBOX 1000><Work/Old/Old 6><Workshop 7>"));

	assert_true(
		store_mailbox_delete(f->bob, FIXTURE_UPSTREAM, SLICE("Work/Old/Old"), &f->error));
	assert_no_message_is_left(f);
	store_mailbox_unref(work);
	store_mailbox_unref(child);
}

/* RFC 9051 9: a UIDVALIDITY is a non-zero number of 32 bits. */
static void a_uidvalidity_wraps_past_zero(void **state)
{
	(void)state;
	assert_int_equal(store_uidvalidity_shown(UINT32_MAX - 1, 1), UINT32_MAX);
	assert_int_equal(store_uidvalidity_shown(UINT32_MAX, 1), 1);
	assert_int_equal(store_uidvalidity_upstream(1, 1), UINT32_MAX);
	assert_int_equal(store_uidvalidity_upstream(1003, 3), 1000);
}

static void any_range_of_a_blob_reads_back(void **state)
{
	static const size_t edges[] = {0, 1, 65535, 65536, 65537, 131072, 200000, SIZE_MAX};
	struct store_fixture *f = *state;
	struct buf bytes = {0};

	while (bytes.len < 200000)
		buf_printf(&bytes, "%zu,", bytes.len);
	for (size_t size = 0; size < COUNT_OF(edges); size++) {
		struct slice blob = slice_head(buf_slice(&bytes), edges[size]);

		assert_true(store_blob_put(f->inbox, 1, STORE_BLOB_VIEW, blob, &f->error));
		for (size_t i = 0; i < COUNT_OF(edges) * COUNT_OF(edges); i++) {
			size_t offset = edges[i / COUNT_OF(edges)];
			size_t len = edges[i % COUNT_OF(edges)];

			buf_set(&f->out, SLICE("*"));
			assert_int_equal(store_blob_get(f->inbox, 1, STORE_BLOB_VIEW, offset, len,
							&f->out, &f->error),
					 STORE_FOUND);
			assert_true(slice_equal(slice_skip(buf_slice(&f->out), 1),
						slice_sub(blob, offset, len)));
		}
	}
	buf_free(&bytes);
}

static void the_least_recently_used_blob_goes_first(void **state)
{
	struct store_fixture *f = *state;
	struct store_usage usage;

	store_fixture_put(f->inbox, 2, "summary");
	put_view(f->inbox, 1, "1111");
	put_view(f->inbox, 2, "2222");
	put_view(f->inbox, 3, "3333");
	assert_string_equal(store_fixture_blob(f, f->inbox, 1, STORE_BLOB_VIEW), "1111");
	store_fixture_close(f);
	store_fixture_open(f);
	store_user_set_quota(f->bob, 12);
	put_view(f->inbox, 4, "4444");
	put_view(f->inbox, 5, "larger than the quota");
	assert_string_equal(store_fixture_blob(f, f->inbox, 2, STORE_BLOB_VIEW), "(missing)");
	assert_string_equal(store_fixture_blob(f, f->inbox, 5, STORE_BLOB_VIEW), "(missing)");
	assert_string_equal(store_fixture_blob(f, f->inbox, 1, STORE_BLOB_VIEW), "1111");
	assert_string_equal(store_fixture_list(f, f->inbox, LISTING), "2/1/summary");
	assert_true(store_user_usage(f->bob, &usage, &f->error));
	assert_int_equal(usage.blob_bytes, 12);
	assert_int_equal(usage.messages[1], 1);
	assert_int_equal(usage.mailboxes, 1);
}

static void one_failed_write_undoes_its_batch(void **state)
{
	struct store_fixture *f = *state;
	struct store_mailbox *gone = store_fixture_mailbox(f, "Gone", 1);

	assert_true(store_mailbox_delete(f->bob, FIXTURE_UPSTREAM, SLICE("Gone"), &f->error));
	store_begin(f->store);
	put_key(f, "id", "record");
	put_everything(f, f->inbox, 1);
	assert_false(store_pin_put(gone, 1, SLICE("verdict"), &f->error));
	assert_false(store_pin_put(f->inbox, 2, SLICE("verdict"), &f->error));
	assert_false(store_commit(f->store, &f->error));
	assert_non_null(strstr(f->error.text, "select it again"));
	assert_string_equal(store_fixture_note(f, f->bob, STORE_NOTE_KEY, "id"), "(missing)");
	assert_no_message_is_left(f);
	put_everything(f, f->inbox, 1);
	store_mailbox_unref(gone);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(notes_keep_their_order_and_their_space),
		STORE_TEST(only_a_change_of_keys_changes_the_generation),
		STORE_TEST(another_process_s_write_is_noticed_once),
		STORE_TEST(a_device_password_works_until_it_is_revoked),
		STORE_TEST(nothing_crosses_between_users),
		STORE_TEST(columns_are_read_by_mask_and_replaced),
		STORE_TEST(a_copy_carries_everything_and_outlives_its_source),
		STORE_TEST(a_new_uidvalidity_forgets_the_messages),
		STORE_TEST(a_refresh_makes_other_handles_stale),
		STORE_TEST(the_offset_survives_a_delete_and_follows_a_rename),
		cmocka_unit_test(a_uidvalidity_wraps_past_zero),
		STORE_TEST(any_range_of_a_blob_reads_back),
		STORE_TEST(the_least_recently_used_blob_goes_first),
		STORE_TEST(one_failed_write_undoes_its_batch),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
