/* A store in a scratch folder. */
#include "tests/unit/support/store_fixture.h"

#include "util/alloc.h"

#include <ftw.h>
#include <sqlite3.h>
#include <stdio.h>

int store_fixture_setup(void **state)
{
	struct store_fixture *fixture = xcalloc(1, sizeof(*fixture));

	fixture->directory = xstrdup("/tmp/paperknife-store-XXXXXX");
	assert_non_null(mkdtemp(fixture->directory));
	store_fixture_open(fixture);
	*state = fixture;
	return 0;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	(void)status;
	(void)type;
	(void)walk;
	return remove(path);
}

int store_fixture_teardown(void **state)
{
	struct store_fixture *fixture = *state;

	store_fixture_close(fixture);
	assert_int_equal(nftw(fixture->directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS), 0);
	free(fixture->directory);
	free(fixture);
	return 0;
}

void store_fixture_open(struct store_fixture *fixture)
{
	fixture->store = store_open(fixture->directory, SLICE(""), &fixture->error);
	if (fixture->store == NULL)
		fail_msg("%s", fixture->error.text);
	fixture->bob = store_user_open(fixture->store, "bob@example.org", &fixture->error);
	assert_non_null(fixture->bob);
	fixture->inbox = store_fixture_mailbox(fixture, "INBOX", FIXTURE_UIDVALIDITY);
}

void store_fixture_close(struct store_fixture *fixture)
{
	store_mailbox_unref(fixture->inbox);
	store_user_unref(fixture->bob);
	store_close(fixture->store);
	buf_free(&fixture->out);
	buf_free(&fixture->path);
	*fixture = (struct store_fixture){.directory = fixture->directory};
}

struct store_fixture store_fixture_twin(const struct store_fixture *fixture)
{
	struct store_fixture twin = {.directory = fixture->directory};

	store_fixture_open(&twin);
	return twin;
}

const char *store_fixture_path(struct store_fixture *fixture, const char *name)
{
	buf_clear(&fixture->path);
	buf_printf(&fixture->path, "%s/%s", fixture->directory, name);
	return buf_cstr(&fixture->path);
}

static int keep_first(void *number, int count, char **values, char **names)
{
	(void)count;
	(void)names;
	*(int64_t *)number = strtoll(values[0], NULL, 10);
	return 0;
}

int64_t store_fixture_sql(struct store_fixture *fixture, const char *file, const char *sql)
{
	int64_t number = 0;
	sqlite3 *db;

	assert_int_equal(sqlite3_open(store_fixture_path(fixture, file), &db), SQLITE_OK);
	assert_int_equal(sqlite3_exec(db, sql, keep_first, &number, NULL), SQLITE_OK);
	sqlite3_close(db);
	return number;
}

struct store_mailbox *store_fixture_mailbox(struct store_fixture *fixture, const char *name,
					    uint32_t uidvalidity)
{
	struct store_mailbox *mailbox = store_mailbox_open(
		fixture->bob, FIXTURE_UPSTREAM, slice_of(name), uidvalidity, &fixture->error);

	if (mailbox == NULL)
		fail_msg("%s", fixture->error.text);
	return mailbox;
}

void store_fixture_put(struct store_mailbox *mailbox, uint32_t uid, const char *listing)
{
	const struct store_message message = {uid, 1, {[STORE_LISTING] = slice_of(listing)}};
	struct error error;

	if (!store_message_put(mailbox, &message, SLICE(""), &error))
		fail_msg("%s", error.text);
}

struct listing {
	struct buf *out;
	unsigned int mask;
};

static bool add_message(const struct store_message *message, void *context)
{
	const struct listing *listing = context;

	buf_printf(listing->out, "%s%u/%u", listing->out->len > 0 ? " " : "", message->uid,
		   message->state);
	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++) {
		if ((listing->mask & STORE_MASK(i)) != 0)
			buf_printf(listing->out, "/%.*s", SLICE_ARG(message->columns[i]));
		else
			assert_int_equal(message->columns[i].len, 0);
	}
	return true;
}

static struct buf *fresh(struct store_fixture *fixture)
{
	buf_clear(&fixture->out);
	return &fixture->out;
}

static const char *outcome(struct store_fixture *fixture, enum store_result result)
{
	if (result == STORE_FOUND)
		return buf_cstr(&fixture->out);
	assert_int_equal(fixture->out.len, 0);
	return result == STORE_MISSING ? "(missing)" : "(failed)";
}

const char *store_fixture_list(struct store_fixture *fixture, struct store_mailbox *mailbox,
			       unsigned int mask)
{
	bool read = store_message_each(mailbox, 1, UINT32_MAX, mask, add_message,
				       &(struct listing){fresh(fixture), mask}, &fixture->error);

	return outcome(fixture, read ? STORE_FOUND : STORE_FAILED);
}

const char *store_fixture_note(struct store_fixture *fixture, struct store_user *user,
			       enum store_note_space space, const char *key)
{
	return outcome(fixture,
		       store_note_get(user, space, slice_of(key), fresh(fixture), &fixture->error));
}

const char *store_fixture_verdict(struct store_fixture *fixture, struct store_mailbox *mailbox,
				  uint32_t uid)
{
	return outcome(fixture, store_pin_get(mailbox, uid, fresh(fixture), &fixture->error));
}

const char *store_fixture_blob(struct store_fixture *fixture, struct store_mailbox *mailbox,
			       uint32_t uid, enum store_blob_kind kind)
{
	return outcome(fixture, store_blob_get(mailbox, uid, kind, 0, SIZE_MAX, fresh(fixture),
					       &fixture->error));
}

const char *store_fixture_original(struct store_fixture *fixture, struct store_user *user,
				   const char *fingerprint)
{
	return outcome(fixture, store_original_get(user, slice_of(fingerprint), fresh(fixture),
						   &fixture->error));
}
