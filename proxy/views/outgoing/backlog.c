/* Working through the views that have no prints. */
#include "proxy/views/outgoing/backlog.h"

#include "crypto/compose/confidential.h"
#include "crypto/compose/note.h"
#include "proxy/views/account.h"
#include "proxy/views/outgoing/lookup.h"
#include "proxy/views/owner.h"
#include "store/backlog.h"
#include "store/blob.h"
#include "store/note.h"

#define BATCH_VIEWS 64
#define BATCH_BYTES MIB

struct batch {
	struct store_user *user; /* NULL if nothing is left */
	struct buf views;	 /* pack_u64() of each ID */
	struct buf contents;	 /* pack_bytes() of those that are in the cache */
};

struct batch_write {
	struct write write;
	size_t place; /* of the batch's user in the owner's row */
	struct buf views;
	struct buf findings;
};

static void step(struct account *account);

/* One that the cache has lost gets its prints when it is rendered again. */
static bool read_contents(struct batch *batch, struct error *error_r)
{
	struct unpack in = unpack_start(buf_slice(&batch->views));
	enum store_result result = STORE_MISSING;
	struct buf view = {0};

	while (result != STORE_FAILED && unpack_more(&in) && batch->contents.len < BATCH_BYTES) {
		buf_clear(&view);
		result = store_blob_get(batch->user, (int64_t)unpack_u64(&in), STORE_BLOB_VIEW, 0,
					SIZE_MAX, &view, error_r);
		if (result == STORE_FOUND)
			pack_bytes(&batch->contents, buf_slice(&view));
	}
	buf_truncate(&batch->views, batch->views.len - in.rest.len);
	buf_free(&view);
	return result != STORE_FAILED;
}

/* The caller frees the buffers either way. */
static bool read_batch(struct store_user *user, size_t most, struct batch *batch_r,
		       struct error *error_r)
{
	*batch_r = (struct batch){0};
	OWNER_EACH (each, user) {
		if (!store_backlog_list(each, most, &batch_r->views, error_r))
			return false;
		if (batch_r->views.len > 0) {
			batch_r->user = each;
			return read_contents(batch_r, error_r);
		}
	}
	return true;
}

/* Only the note of that release tells whether a view is confidential, and what it hid. */
static bool keep_finding(struct store_user *user, const struct cached_finding *finding,
			 struct error *error_r)
{
	struct buf key = {0};
	struct buf secrets = {0};
	struct buf notes = {0};

	pack_u8(&key, NOTE_ARRIVED);
	buf_add(&key, finding->name);
	enum store_result result =
		store_note_get(user, STORE_NOTE_CONFIDENTIAL, buf_slice(&key), &secrets, error_r);

	if (result == STORE_FOUND)
		confidential_notes_of_cached(finding, buf_slice(&secrets), &notes);
	bool ok = result != STORE_FAILED && lookup_remember(user, buf_slice(&notes), error_r);

	buf_free(&key);
	buf_free(&secrets);
	buf_free(&notes);
	return ok;
}

static bool keep_batch(struct store_user *user, struct slice views, struct slice findings,
		       struct error *error_r)
{
	struct unpack in = unpack_start(findings);
	struct cached_finding finding;
	bool ok = store_note_begin(user, error_r);

	while (ok && confidential_next_finding(&in, &finding))
		ok = keep_finding(user, &finding, error_r);
	ok = ok && (unpack_done(&in) || error_set(error_r, "a worker's answer is malformed"));
	for (in = unpack_start(views); ok && unpack_more(&in);)
		ok = store_backlog_remove(user, (int64_t)unpack_u64(&in), error_r);
	return store_note_end(user, ok, error_r);
}

bool backlog_clear(struct store_user *user, struct error *error_r)
{
	struct batch batch;
	bool ok;

	do {
		struct buf findings = {0};

		ok = read_batch(user, BATCH_VIEWS, &batch, error_r);
		confidential_examine_cached(buf_slice(&batch.contents), &findings);
		ok = ok && (batch.user == NULL || keep_batch(batch.user, buf_slice(&batch.views),
							     buf_slice(&findings), error_r));
		buf_free(&batch.views);
		buf_free(&batch.contents);
		buf_free(&findings);
	} while (ok && batch.user != NULL);
	return ok;
}

static void end(struct account *account, const struct error *failure)
{
	struct backlog *backlog = &account->backlog;
	struct list waiters;

	backlog->state = failure == NULL ? BACKLOG_CLEAR : BACKLOG_FAILED;
	buf_free(&backlog->views);
	/* A waiter that hears of a failure may well begin to wait again. */
	list_init(&waiters);
	LIST_EACH (link, &backlog->waiters) {
		list_remove(link);
		list_append(&waiters, link);
	}
	while (!list_is_empty(&waiters)) {
		struct backlog_waiter *waiter =
			CONTAINER_OF(waiters.next, struct backlog_waiter, link);

		list_remove(&waiter->link);
		waiter->done(waiter, failure);
	}
	account_unref(account);
}

static bool run_write(struct write *write, struct store_user *user, struct error *error_r)
{
	struct batch_write *own = (struct batch_write *)write;

	for (size_t i = 0; i < own->place; i++)
		user = store_user_next(user);
	return keep_batch(user, buf_slice(&own->views), buf_slice(&own->findings), error_r);
}

static void free_write(struct write *write, const struct error *failure)
{
	(void)failure;
	buf_free(&((struct batch_write *)write)->views);
	buf_free(&((struct batch_write *)write)->findings);
}

static void on_written(void *context, const struct error *failure)
{
	struct account *account = context;

	account->backlog.write = NULL;
	if (failure != NULL)
		end(account, failure);
	else
		step(account);
}

static void write_batch(struct account *account, struct buf *findings)
{
	static const struct write_ops ops = {"keep the prints of cached mail", run_write,
					     free_write, false};
	struct batch_write *own = write_new(account, &ops, sizeof(*own));
	struct backlog *backlog = &account->backlog;

	for (struct store_user *each = account->store_user; each != backlog->user;
	     each = store_user_next(each))
		own->place++;
	own->views = buf_take(&backlog->views);
	own->findings = buf_take(findings);
	backlog->write = write_submit(&own->write, on_written, account);
}

static void on_examined(void *context, struct job_result *result)
{
	struct account *account = context;
	struct backlog *backlog = &account->backlog;
	size_t count = backlog->views.len / sizeof(uint64_t);

	backlog->job = NULL;
	if (result->outcome == JOB_FAILED) {
		end(account, &result->error);
	} else if (result->outcome != JOB_DONE && count > 1) {
		backlog->singly = count;
		step(account);
	} else {
		if (result->outcome != JOB_DONE)
			log_warning(
				"user %s: the text of a cached message will not be recognized: %s",
				account->user->name, result->error.text);
		write_batch(account, &result->reply);
	}
}

static void step(struct account *account)
{
	struct backlog *backlog = &account->backlog;
	struct job_request request = {.kind = JOB_EXAMINE,
				      .urgent = !list_is_empty(&backlog->waiters),
				      .done = on_examined,
				      .context = account};
	struct batch batch;
	struct error error;
	bool ok = read_batch(account->store_user, backlog->singly > 0 ? 1 : BATCH_VIEWS, &batch,
			     &error);

	backlog->singly -= backlog->singly > 0;
	backlog->user = batch.user;
	buf_set(&backlog->views, buf_slice(&batch.views));
	request.message = batch.contents;
	if (ok && batch.user != NULL)
		backlog->job = account_submit(account, &request);
	else
		end(account, ok ? NULL : &error);
	buf_free(&request.message);
	buf_free(&batch.views);
}

void backlog_init(struct backlog *backlog)
{
	*backlog = (struct backlog){0};
	list_init(&backlog->waiters);
}

void backlog_start(struct account *account)
{
	if (account->backlog.state != BACKLOG_UNTRIED)
		return;
	account->backlog.state = BACKLOG_WORKING;
	step(account_ref(account));
}

void backlog_stop(struct account *account)
{
	struct backlog *backlog = &account->backlog;
	struct error error;

	if (backlog->state != BACKLOG_WORKING)
		return;
	if (backlog->job != NULL)
		job_cancel(backlog->job);
	write_abandon(backlog->write);
	backlog->job = NULL;
	backlog->write = NULL;
	error_set(&error, "the proxy is stopping");
	end(account, &error);
}

void backlog_wait(struct account *account, struct backlog_waiter *waiter)
{
	struct backlog *backlog = &account->backlog;

	if (backlog->state == BACKLOG_CLEAR) {
		waiter->done(waiter, NULL);
		return;
	}
	if (backlog->state == BACKLOG_FAILED)
		backlog->state = BACKLOG_UNTRIED;
	list_append(&backlog->waiters, &waiter->link);
	backlog_start(account);
}
