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
	store_user_close(fixture->bob);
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

struct store_mailbox store_fixture_mailbox(struct store_fixture *fixture, const char *name,
					   uint32_t uidvalidity)
{
	struct store_mailbox mailbox;

	if (store_mailbox_find(fixture->bob, FIXTURE_UPSTREAM, slice_of(name), uidvalidity,
			       &mailbox, &fixture->error) != STORE_FOUND &&
	    !store_mailbox_record(fixture->bob, FIXTURE_UPSTREAM, slice_of(name), uidvalidity,
				  &mailbox, &fixture->error))
		fail_msg("%s", fixture->error.text);
	return mailbox;
}

struct store_view store_fixture_view(struct store_fixture *fixture, const char *stored)
{
	struct slice bytes = slice_of(stored);

	return (struct store_view){
		.id = store_view_new_id(fixture->store),
		.state = 7,
		.has_source = true,
		.source = {digest_of(bytes), digest_of_opening(bytes), bytes.len, 0},
		.verdict = SLICE("verdict"),
	};
}

bool store_fixture_put_blob(struct store_fixture *fixture, const struct store_blob *blob)
{
	size_t done = 0;
	bool written;

	do {
		written = store_blob_put(fixture->bob, blob, &done, &fixture->error);
	} while (written && done < blob->bytes.len);
	return written;
}

int64_t store_fixture_put(struct store_fixture *fixture, const struct store_mailbox *mailbox,
			  uint32_t uid, const char *stored)
{
	const struct slice columns[] = {slice_of(stored), SLICE("s"), SLICE("f")};
	struct store_view view = store_fixture_view(fixture, stored);
	struct error *error = &fixture->error;

	store_begin(fixture->store);
	store_view_put(fixture->bob, &view, SLICE(""), error);
	store_place_put(fixture->bob, mailbox, &(struct store_place){uid, view.state, view.id}, 0,
			error);
	store_summary_put(fixture->bob, view.id, columns, slice_of(stored), error);
	store_fixture_put_blob(fixture, &(struct store_blob){view.id, STORE_BLOB_ORIGINAL,
							     STORE_ROOM_ANY, slice_of(stored)});
	store_fixture_put_blob(fixture, &(struct store_blob){view.id, STORE_BLOB_VIEW,
							     STORE_ROOM_ANY, SLICE("view")});
	return store_commit(fixture->store, error) ? view.id : 0;
}

void store_fixture_tidy(struct store_fixture *fixture)
{
	for (bool more = true; more;)
		assert_true(store_tidy(fixture->store, &more, &fixture->error));
}

struct listing {
	struct buf *out;
	struct store_reader *reader;
	const struct store_mailbox *mailbox;
	unsigned int mask;
};

static bool add_place(const struct store_place *place, void *context)
{
	const struct listing *listing = context;

	buf_printf(listing->out, "%s%u/%u", listing->out->len > 0 ? " " : "", place->uid,
		   place->state);
	for (size_t i = 0; i < STORE_COLUMN_COUNT; i++) {
		if ((listing->mask & STORE_MASK(i)) == 0)
			continue;
		buf_add_char(listing->out, '/');
		if (place->view != 0)
			store_read_column(listing->reader, place->view, i, listing->out);
		else if (i == STORE_FACTS)
			store_read_order_facts(listing->reader, listing->mailbox, place->uid,
					       listing->out);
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

const char *store_fixture_list(struct store_fixture *fixture, const struct store_mailbox *mailbox,
			       unsigned int mask)
{
	struct listing listing = {fresh(fixture), store_reader_start(fixture->bob, &fixture->error),
				  mailbox, mask};
	bool read;

	assert_non_null(listing.reader);
	read = store_place_each(fixture->bob, mailbox, 1, UINT32_MAX, add_place, &listing,
				&fixture->error);
	read = store_reader_end(listing.reader, &fixture->error) && read;
	return outcome(fixture, read ? STORE_FOUND : STORE_FAILED);
}

const char *store_fixture_note(struct store_fixture *fixture, struct store_user *user,
			       enum store_note_space space, const char *key)
{
	return outcome(fixture,
		       store_note_get(user, space, slice_of(key), fresh(fixture), &fixture->error));
}

const char *store_fixture_verdict(struct store_fixture *fixture, int64_t view)
{
	struct store_view found;

	return outcome(fixture,
		       store_view_get(fixture->bob, view, fresh(fixture), &found, &fixture->error));
}

const char *store_fixture_blob(struct store_fixture *fixture, int64_t view,
			       enum store_blob_kind kind)
{
	return outcome(fixture, store_blob_get(fixture->bob, view, kind, 0, SIZE_MAX,
					       fresh(fixture), &fixture->error));
}

const char *store_fixture_original(struct store_fixture *fixture, struct store_user *user,
				   const char *fingerprint)
{
	return outcome(fixture, store_original_get(user, slice_of(fingerprint), fresh(fixture),
						   &fixture->error));
}
