/* A store in a scratch folder, with bob and his INBOX open, and short ways to look into it. */
#ifndef TESTS_UNIT_SUPPORT_STORE_FIXTURE_H
#define TESTS_UNIT_SUPPORT_STORE_FIXTURE_H

#include "store/blob.h"
#include "store/device.h"
#include "store/note.h"
#include "store/place.h"
#include "store/summary.h"
#include "store/view.h"

#include <setjmp.h>

#include <cmocka.h>

#define FIXTURE_UPSTREAM "imap.example.org"
#define FIXTURE_UIDVALIDITY 1000

struct store_fixture {
	char *directory;
	struct store *store;
	struct store_user *bob;
	struct store_mailbox inbox;
	struct error error;
	struct buf out; /* holds what the functions below return, until the next call */
	struct buf path;
};

int store_fixture_setup(void **state);
int store_fixture_teardown(void **state);
#define STORE_TEST(test)                                                                           \
	cmocka_unit_test_setup_teardown(test, store_fixture_setup, store_fixture_teardown)

void store_fixture_open(struct store_fixture *fixture);
/* Leaves the files. */
void store_fixture_close(struct store_fixture *fixture);
/* A second connection to the same files, as another process would have. Close it as above. */
struct store_fixture store_fixture_twin(const struct store_fixture *fixture);

const char *store_fixture_path(struct store_fixture *fixture, const char *name);
/* Runs SQL behind the store's back, and returns the first number that it gives. */
int64_t store_fixture_sql(struct store_fixture *fixture, const char *file, const char *sql);

struct store_mailbox store_fixture_mailbox(struct store_fixture *fixture, const char *name,
					   uint32_t uidvalidity);

/* A view in state 7 of these stored bytes, with the verdict "verdict". It is not put. */
struct store_view store_fixture_view(struct store_fixture *fixture, const char *stored);
/*
 * Puts that view at a UID, with `stored` as its original, its fingerprint and its listing, "s" and
 * "f" as its other columns, and "view" as its bytes. Returns its ID, or 0 if the store fails.
 */
int64_t store_fixture_put(struct store_fixture *fixture, const struct store_mailbox *mailbox,
			  uint32_t uid, const char *stored);
/* Puts a blob whole. */
bool store_fixture_put_blob(struct store_fixture *fixture, const struct store_blob *blob);
/* Removes the views that have no pointer. */
void store_fixture_tidy(struct store_fixture *fixture);

/* Every place as "UID/state", then "/value" for each column in `mask`, between spaces. */
const char *store_fixture_list(struct store_fixture *fixture, const struct store_mailbox *mailbox,
			       unsigned int mask);

/* Each gives the value, or "(missing)", or "(failed)". */
const char *store_fixture_note(struct store_fixture *fixture, struct store_user *user,
			       enum store_note_space space, const char *key);
const char *store_fixture_verdict(struct store_fixture *fixture, int64_t view);
const char *store_fixture_blob(struct store_fixture *fixture, int64_t view,
			       enum store_blob_kind kind);
const char *store_fixture_original(struct store_fixture *fixture, struct store_user *user,
				   const char *fingerprint);

#endif
