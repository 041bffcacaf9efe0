/* The ways in which a run waits: for the server, a worker, the store and the clock. */
#include "proxy/views/loader/limits.h"
#include "proxy/views/replace/internal.h"

void run_continue(struct replace_run *run, replace_step *next)
{
	run->step = next;
}

static void begin_wait(struct replace_run *run, replace_step *next)
{
	run->step = next;
	run->is_waiting = true;
	buf_free(&run->answer);
}

static void end_wait(struct replace_run *run, const struct error *failure)
{
	run->is_waiting = false;
	run->succeeded = failure == NULL;
	if (failure != NULL)
		run->error = *failure;
	run->lender->wake(run->lender);
}

static void on_result(void *context, const struct imap_response *result)
{
	struct replace_run *run = context;
	bool ok = imap_response_is_ok(result);
	struct error refusal;

	if (slice_is(result->code, "COPYUID") && run->wanted == 0)
		buf_set(&run->answer, result->code_arguments);
	run->is_forbidden = slice_is(result->code, "CANNOT") || slice_is(result->code, "NOPERM");
	if (run->wanted != 0)
		ok = run->answer.len > 0;
	error_set(&refusal, "the server %s (%.*s %.*s)",
		  run->wanted != 0 ? "did not send the message" : "refused",
		  SLICE_ARG(result->name), SLICE_ARG(result->arguments));
	run->reader = NULL;
	run->wanted = 0;
	end_wait(run, ok ? NULL : &refusal);
}

void run_ask(struct replace_run *run, replace_reader *reader, replace_step *next,
	     const char *format, ...)
{
	struct buf text = {0};
	va_list args;

	va_start(args, format);
	buf_vprintf(&text, format, args);
	va_end(args);
	begin_wait(run, next);
	run->reader = reader;
	run->lender->send(run->lender, &text, on_result, run);
}

static void read_download(struct replace_run *run, uint32_t uid, struct slice items,
			  struct imap_upstream *upstream)
{
	struct imap_scan value = {0};
	struct buf scratch = {0};
	struct slice content;

	if (uid != run->wanted || run->answer.len > 0)
		return;
	run->overflowed |= imap_upstream_overflowed(upstream);
	if (imap_item_find(items, SLICE("BODY[]"), &value.rest) &&
	    imap_scan_string(&value, &scratch, &content) && content.len > 0)
		run->answer = imap_upstream_detach(upstream, content);
	buf_free(&scratch);
}

void run_download(struct replace_run *run, uint32_t uid, replace_step *next)
{
	run->wanted = uid;
	run->overflowed = false;
	run_ask(run, read_download, next, "UID FETCH %u (UID BODY.PEEK[])", uid);
}

size_t replace_max_literal(const struct replace_run *run)
{
	return run->wanted != 0 ? LOADER_MAX_DOWNLOAD : LOADER_MAX_PROBED;
}

bool replace_take(struct replace_run *run, const struct imap_response *response,
		  struct imap_upstream *upstream)
{
	struct slice value;
	uint64_t uid;

	if (slice_is(response->name, "MYRIGHTS") && run->has_rights_to_check) {
		buf_set(&run->answer, response->arguments);
		return true;
	}
	if (run->reader == NULL || !slice_is(response->name, "FETCH") ||
	    !imap_item_find(response->arguments, SLICE("UID"), &value) ||
	    !slice_to_u64(value, UINT32_MAX, &uid))
		return false;
	run->reader(run, (uint32_t)uid, response->arguments, upstream);
	return true;
}

static void on_job_done(void *context, struct job_result *result)
{
	struct replace_run *run = context;

	run->job = NULL;
	run->answer = buf_take(&result->reply);
	end_wait(run, result->outcome == JOB_DONE ? NULL : &result->error);
}

void run_submit(struct replace_run *run, enum job_kind kind, struct buf *args, struct buf *message,
		replace_step *next)
{
	struct job_request request = {
		.kind = kind,
		.args = buf_take(args),
		.message = buf_take(message),
		.urgent = run->occasion != REPLACE_ON_IDLE,
		.done = on_job_done,
		.context = run,
	};

	begin_wait(run, next);
	run->job = account_submit(run_account(run), &request);
}

static void on_written(void *context, const struct error *failure)
{
	struct replace_run *run = context;

	run->write = NULL;
	end_wait(run, failure);
}

void run_write(struct replace_run *run, struct write *write, replace_step *next)
{
	begin_wait(run, next);
	run->write = write_submit(write, on_written, run);
}

struct row_write {
	struct write write;
	struct store_mailbox mailbox;
	struct store_replacement row;
};

static bool write_row(struct write *write, struct store_user *user, struct error *error_r)
{
	struct row_write *own = (struct row_write *)write;

	return store_replacement_put(user, &own->mailbox, &own->row, error_r);
}

void run_record(struct replace_run *run, enum store_stage stage, replace_step *next)
{
	static const struct write_ops ops = {"record a replacement", write_row, NULL, false};
	struct row_write *own = write_new(run_account(run), &ops, sizeof(*own));

	run->swap.candidate.row.stage = stage;
	own->mailbox = run->mailbox->stored;
	own->row = run->swap.candidate.row;
	run_write(run, &own->write, next);
}

static void on_timer(uv_timer_t *timer)
{
	end_wait(CONTAINER_OF(timer, struct replace_run, timer), NULL);
}

void run_sleep(struct replace_run *run, unsigned int seconds, replace_step *next)
{
	begin_wait(run, next);
	uv_timer_start(&run->timer, on_timer, seconds * UINT64_C(1000), 0);
}
