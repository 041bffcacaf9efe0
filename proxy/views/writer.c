/* The writer runs one turn at a time: a transaction of one account's writes, or a chore. */
#include "proxy/views/writer.h"

#include "proxy/views/account.h"
#include "proxy/views/outgoing/records.h"
#include "proxy/views/runner.h"

/* Lazy writes wait for this many of their kind, or this many milliseconds. */
#define LAZY_COUNT 96
#define LAZY_DELAY 40
/* A transaction takes no further write once it has so many, or so many bytes. */
#define TURN_COUNT 128
#define TURN_BYTES (3 * MIB)

enum turn {
	TURN_NONE,
	TURN_WRITING,
	TURN_TIDYING,
	TURN_ENROLLING,
};

struct writer {
	uv_loop_t *loop;
	struct store *store; /* the thread's, during a turn */
	struct list queues;
	size_t waiting;		  /* writes in those */
	size_t eager;		  /* of which so many are not lazy */
	bool overdue;		  /* the lazy ones have waited long enough */
	bool tidying_due;	  /* store_tidy() */
	struct config *newcomers; /* for writer_enrol(), or NULL */
	bool closing;
	uv_timer_t patience;

	/* The turn, which is the thread's until it ends. */
	enum turn turn;
	struct runner *runner;
	struct write_queue *queue;
	struct list batch;
	struct config *enrolling;
	bool succeeded;
	bool more; /* tidying */
	struct error error;

	bool unflushed;
	bool flushing;
	bool flush_failed; /* the flush's own while it is under way */
	uv_work_t flush;
};

static void advance(struct writer *writer, enum turn last);

static bool write_batch(struct writer *writer)
{
	struct store_user *user = writer->queue->user;
	struct buf records = {0};
	bool written = true;

	store_begin(writer->store);
	LIST_EACH (link, &writer->batch) {
		struct write *write = CONTAINER_OF(link, struct write, link);

		write->records = &records;
		written = written && write->ops->run(write, user, &writer->error);
		write->records = NULL;
	}
	written = written && records_append(user, buf_slice(&records), &writer->error);
	buf_free(&records);
	if (!written)
		store_abort(writer->store);
	return written && store_commit(writer->store, &writer->error);
}

static bool enrol(struct writer *writer)
{
	const struct config *config = writer->enrolling;
	bool enrolled = true;

	for (size_t i = 0; enrolled && i < config->users.count; i++) {
		struct store_user *user =
			store_user_open(writer->store, config->users.items[i].name, &writer->error);

		enrolled = user != NULL;
		store_user_close(user);
	}
	return enrolled;
}

static void run_turn(void *context)
{
	struct writer *writer = context;

	if (!store_connect(writer->store, &writer->error))
		writer->succeeded = false;
	else if (writer->turn == TURN_WRITING)
		writer->succeeded = write_batch(writer);
	else if (writer->turn == TURN_TIDYING)
		writer->succeeded = store_tidy(writer->store, &writer->more, &writer->error);
	else
		writer->succeeded = enrol(writer);
}

static void finish_write(struct writer *writer, struct write *write, const struct error *failure)
{
	struct account *account = write->account;

	list_remove(&write->link);
	writer->tidying_due |= write->ops->loosens;
	if (failure != NULL && write->callback == NULL && write->ops->what != NULL)
		log_warning("user %s: cannot %s: %s", account->user->name, write->ops->what,
			    failure->text);
	if (write->ops->done != NULL)
		write->ops->done(write, failure);
	if (write->callback != NULL)
		write->callback(write->context, failure);
	free(write);
	account_unref(account);
}

/* Puts the write before `successor` in its queue. */
static void enqueue(struct writer *writer, struct write *write, struct list *successor)
{
	struct write_queue *queue = &write->account->writes;

	if (list_is_empty(&queue->writes))
		list_append(&writer->queues, &queue->link);
	list_append(successor, &write->link);
	writer->waiting++;
	writer->eager += !write->lazy;
}

/*
 * What is unfinished goes back to the front of its queue. So does all of a failed transaction, to
 * be tried one by one: one stale mailbox, or damage to the cache, must not fail the rest.
 */
static void requeue_batch(struct writer *writer)
{
	bool again = !writer->succeeded && !store_was_busy(writer->store);
	struct list *successor = writer->queue->writes.next;

	LIST_EACH (link, &writer->batch) {
		struct write *write = CONTAINER_OF(link, struct write, link);

		if (writer->succeeded)
			write->committed = write->progress;
		write->progress = write->committed;
		if (writer->succeeded ? write->progress < write->goal : again && !write->alone) {
			write->alone = again;
			write->lazy = false;
			list_remove(link);
			enqueue(writer, write, successor);
		}
	}
}

static void on_turn_ended(void *context)
{
	struct writer *writer = context;
	enum turn turn = writer->turn;

	writer->unflushed |= store_needs_flush(writer->store);
	if (turn == TURN_WRITING) {
		requeue_batch(writer);
		LIST_EACH (link, &writer->batch) {
			finish_write(writer, CONTAINER_OF(link, struct write, link),
				     writer->succeeded ? NULL : &writer->error);
		}
	} else if (!writer->succeeded) {
		log_warning("cannot keep the store in order: %s", writer->error.text);
	} else if (turn == TURN_TIDYING) {
		writer->tidying_due |= writer->more;
	}
	config_unref(writer->enrolling);
	writer->enrolling = NULL;
	writer->turn = TURN_NONE;
	advance(writer, turn);
}

static void take_batch(struct writer *writer)
{
	struct write_queue *queue = CONTAINER_OF(writer->queues.next, struct write_queue, link);
	size_t bytes = 0;
	size_t count = 0;

	LIST_EACH (link, &queue->writes) {
		struct write *write = CONTAINER_OF(link, struct write, link);

		store_user_set_quota(queue->user, write->account->user->cache_size);
		list_remove(link);
		list_append(&writer->batch, link);
		writer->waiting--;
		writer->eager -= !write->lazy;
		bytes += write->bytes;
		/* Nothing may overtake a write that takes several turns. */
		if (write->alone || write->goal > 0 || bytes >= TURN_BYTES || ++count == TURN_COUNT)
			break;
	}
	list_remove(&queue->link);
	if (!list_is_empty(&queue->writes))
		list_append(&writer->queues, &queue->link);
	writer->queue = queue;
	writer->overdue &= writer->waiting > 0;
}

static enum turn choose_turn(const struct writer *writer, enum turn last)
{
	bool writes_due = writer->eager > 0 || writer->waiting >= LAZY_COUNT ||
			  (writer->waiting > 0 && (writer->overdue || writer->closing));

	if (writer->newcomers != NULL)
		return TURN_ENROLLING;
	if (writer->tidying_due && (!writes_due || last == TURN_WRITING))
		return TURN_TIDYING;
	return writes_due ? TURN_WRITING : TURN_NONE;
}

static void run_flush(uv_work_t *work)
{
	struct writer *writer = CONTAINER_OF(work, struct writer, flush);
	struct error error;
	bool flushed = store_flush(writer->store, &error);

	/* A lasting failure is logged once. */
	if (!flushed && !writer->flush_failed)
		log_error("%s", error.text);
	writer->flush_failed = !flushed;
}

static void on_closed(uv_handle_t *handle)
{
	struct writer *writer = CONTAINER_OF((uv_timer_t *)handle, struct writer, patience);

	if (writer->unflushed)
		run_flush(&writer->flush);
	runner_free(writer->runner);
	store_close(writer->store);
	free(writer);
}

static void on_patience_ended(uv_timer_t *timer)
{
	struct writer *writer = CONTAINER_OF(timer, struct writer, patience);

	writer->overdue = writer->waiting > 0;
	advance(writer, TURN_NONE);
}

static void advance(struct writer *writer, enum turn last)
{
	if (writer->turn != TURN_NONE)
		return;
	writer->turn = choose_turn(writer, last);
	switch (writer->turn) {
	case TURN_NONE:
		if (writer->closing && !writer->flushing)
			uv_close((uv_handle_t *)&writer->patience, on_closed);
		else if (writer->waiting > 0 && !uv_is_active((uv_handle_t *)&writer->patience))
			uv_timer_start(&writer->patience, on_patience_ended, LAZY_DELAY, 0);
		return;
	case TURN_WRITING:
		take_batch(writer);
		break;
	case TURN_TIDYING:
		writer->tidying_due = false;
		break;
	case TURN_ENROLLING:
		writer->enrolling = writer->newcomers;
		writer->newcomers = NULL;
		break;
	}
	runner_start(writer->runner);
}

struct writer *writer_new(uv_loop_t *loop, const struct store *store)
{
	struct writer *writer = xcalloc(1, sizeof(*writer));

	writer->loop = loop;
	writer->store = store_copy(store);
	writer->runner = runner_new(loop, run_turn, on_turn_ended, writer);
	list_init(&writer->queues);
	list_init(&writer->batch);
	uv_timer_init(loop, &writer->patience);
	return writer;
}

void writer_close(struct writer *writer)
{
	writer->closing = true;
	advance(writer, TURN_NONE);
}

static void on_flushed(uv_work_t *work, int status)
{
	struct writer *writer = CONTAINER_OF(work, struct writer, flush);

	(void)status;
	writer->flushing = false;
	writer->unflushed |= writer->flush_failed;
	advance(writer, TURN_NONE);
}

void writer_flush(struct writer *writer)
{
	if (writer->flushing || !writer->unflushed)
		return;
	writer->unflushed = false;
	writer->flushing = true;
	uv_queue_work(writer->loop, &writer->flush, run_flush, on_flushed);
}

void writer_tidy(struct writer *writer)
{
	writer->tidying_due = true;
	advance(writer, TURN_NONE);
}

void writer_enrol(struct writer *writer, struct config *config)
{
	config_unref(writer->newcomers);
	writer->newcomers = config_ref(config);
	advance(writer, TURN_NONE);
}

void write_queue_init(struct write_queue *queue_r, struct writer *writer,
		      const struct store_user *user)
{
	queue_r->user = store_user_copy(user, writer->store);
	list_init(&queue_r->writes);
	list_init(&queue_r->link);
}

void write_queue_free(struct write_queue *queue)
{
	store_user_close(queue->user);
}

void *write_new(struct account *account, const struct write_ops *ops, size_t size)
{
	struct write *write = xcalloc(1, size);

	write->ops = ops;
	write->account = account_ref(account);
	return write;
}

struct write *write_submit(struct write *write, write_callback *callback, void *context)
{
	struct writer *writer = write->account->accounts->writer;

	write->callback = callback;
	write->context = context;
	enqueue(writer, write, &write->account->writes.writes);
	advance(writer, TURN_NONE);
	return write;
}

struct bytes_write {
	struct write write;
	write_apply *apply;
	struct buf bytes;
};

static bool run_bytes(struct write *write, struct store_user *user, struct error *error_r)
{
	struct bytes_write *own = (struct bytes_write *)write;

	return own->apply(user, buf_slice(&own->bytes), error_r);
}

static void on_bytes_written(struct write *write, const struct error *failure)
{
	(void)failure;
	buf_free(&((struct bytes_write *)write)->bytes);
}

struct write *write_bytes(struct account *account, write_apply *apply, struct buf *bytes,
			  write_callback *callback, void *context)
{
	static const struct write_ops ops = {"write the store", run_bytes, on_bytes_written, false};
	struct bytes_write *own = write_new(account, &ops, sizeof(*own));

	own->apply = apply;
	own->write.bytes = bytes->len;
	own->bytes = buf_take(bytes);
	return write_submit(&own->write, callback, context);
}

void write_abandon(struct write *write)
{
	if (write != NULL)
		write->callback = NULL;
}
