/*
 * Has workers render the loads whose bytes are here. The pool is given only a few at a time, so
 * that the order can follow who is waiting, and what nobody waits for any more can be left.
 */
#include "proxy/jobs/summary.h"
#include "proxy/views/loader/internal.h"
#include "proxy/views/replace/replace.h"

/* So many jobs that someone waits for go to the pool, however many others it has. */
#define URGENT_JOBS_PER_WORKER 4

static void end_job(struct load *load)
{
	load->job = NULL;
	load->loader->jobs--;
	load->loader->urgent_jobs -= load->is_urgent;
	prompt_end(load);
}

void render_cancel(struct load *load)
{
	if (load->job != NULL) {
		job_cancel(load->job);
		end_job(load);
	}
}

bool render_recall(struct load *load)
{
	if (load->original.len == 0 || job_has_started(load->job))
		return false;
	render_cancel(load);
	return true;
}

/* Each message that needs the agent would wait as long again, so those fail at once instead. */
static void do_without_agent(struct feed *feed)
{
	if (feed->agent_stalled)
		return;
	feed->agent_stalled = true;
	for (size_t i = feed->released; i < feed->admitted; i++) {
		struct load *load = feed_slot(feed, i)->load;

		if (load == NULL || load->job == NULL)
			continue;
		render_cancel(load);
		if (load->original.len > 0)
			load_set_stage(load, LOAD_QUEUED);
		else
			load_fetch(load);
	}
}

static void count_death(struct mailbox_entry *entry, enum view_reason reason)
{
	entry->worker_deaths += entry->worker_deaths < UINT8_MAX;
	entry->last_death = (uint8_t)reason;
}

/*
 * gpg may be waiting for a passphrase or a card, which is no fault of the message. But if the same
 * one is late again, it may be slow by itself, and must not keep the others closed.
 */
static void fail(struct load *load, const struct job_result *result)
{
	struct mailbox_entry *entry = mailbox_claim(load->mailbox, load->uid);
	bool runs_gpg = load->loader->account->user->keyring.engine == KEYRING_GNUPG;

	if (result->outcome == JOB_CRASHED) {
		count_death(entry, VIEW_REASON_CRASH);
	} else if (result->outcome == JOB_TIMED_OUT && !runs_gpg) {
		count_death(entry, VIEW_REASON_TOO_SLOW);
	} else if (result->outcome == JOB_TIMED_OUT && !entry->gpg_was_late) {
		entry->gpg_was_late = true;
		LIST_EACH (link, &load->slots)
			do_without_agent(CONTAINER_OF(link, struct slot, link)->feed);
	}
	load_fail(load, result->error.text);
}

/* A large message has not been kept in memory meanwhile. */
static void render_again(struct load *load)
{
	if (list_is_empty(&load->slots))
		load_finish(load, NULL);
	else if (load->original.len > 0)
		load_set_stage(load, LOAD_QUEUED);
	else
		load_fetch(load);
}

/* Returns false if the stand-in that the worker has made is to be the view. */
static bool meet_lock(struct load *load, struct slice cause)
{
	bool is_for_client = load_purpose(load) == FEED_FOR_CLIENT;
	struct error error;

	if (prompt_want(load)) {
		render_again(load);
		return true;
	}
	if (is_for_client && replace_is_possible(load->mailbox) && load->former.id == 0)
		return false;
	error_set(&error, "%.*s", SLICE_ARG(cause));
	if (is_for_client)
		load_fail(load, error.text);
	else
		load_put_off(load, error.text);
	return true;
}

static void send_again(struct load *load)
{
	if (load->sent_again || list_is_empty(&load->slots)) {
		load_fail(load, "a worker gave no view");
		return;
	}
	load->sent_again = true;
	load_fetch(load);
}

static void await_key(struct load *load, struct slice verdict)
{
	loader_note_awaited_keys(load->loader, verdict);
	load_put_off(load, "there is no key for it yet");
}

static void take_rendition(struct load *load, const struct rendition *rendition,
			   struct job_result *result)
{
	if (rendition->lock.len > 0 && meet_lock(load, rendition->lock))
		return;
	if (rendition->state == MESSAGE_UNKNOWN)
		send_again(load);
	else if (load_purpose(load) >= FEED_FOR_ARRIVALS && load->former.id == 0 &&
		 view_verdict_awaits(rendition->verdict) == VIEW_REASON_NO_KEY)
		await_key(load, rendition->verdict);
	else
		keep_rendition(load, rendition, result);
}

static void on_rendered(void *context, struct job_result *result)
{
	struct load *load = context;
	struct account *account = account_ref(load->loader->account);
	bool has_prompted = load->loader->prompter == load;
	struct rendition rendition;

	end_job(load);
	if (result->outcome == JOB_DONE &&
	    (!rendition_unpack(buf_slice(&result->reply), buf_slice(&result->message),
			       &rendition) ||
	     (rendition.followed && load->former.id == 0))) {
		result->outcome = JOB_CRASHED;
		error_set(&result->error, "a worker's reply does not fit its view");
		account_retire_workers(account);
	}
	if (has_prompted && (result->outcome == JOB_TIMED_OUT ||
			     (result->outcome == JOB_DONE && rendition.lock.len > 0)))
		prompt_give_up(load);
	if (load->lost)
		load_finish(load, NULL);
	else if (has_prompted && result->outcome == JOB_TIMED_OUT)
		render_again(load);
	else if (result->outcome != JOB_DONE)
		fail(load, result);
	else
		take_rendition(load, &rendition, result);
	render_schedule(account->loader);
	account_unref(account);
}

/* What the client has been shown under a verdict that has no digest. False if the cache has lost
 * it. */
static bool read_former_summary(const struct load *load, struct digest *digest_r)
{
	struct store_user *user = loader_store(load->loader);
	struct buf listing = {0};
	struct buf structure = {0};
	struct error ignored;
	bool read =
		store_column_get(user, load->former.id, STORE_LISTING, &listing, &ignored) &&
		store_column_get(user, load->former.id, STORE_STRUCTURE, &structure, &ignored) &&
		summary_digest(buf_slice(&listing), buf_slice(&structure), digest_r);

	buf_free(&listing);
	buf_free(&structure);
	return read;
}

static void pack_order(const struct load *load, const struct feed *feed, struct buf *out)
{
	const struct mailbox_entry *entry = mailbox_find(load->mailbox, load->uid);
	struct render_order order = {
		.settings = load->loader->account->user->view,
		.frugal = !load->sent_again,
		.without_agent = feed->agent_stalled,
		.index = load->loader->account->user->search_index,
		.index_from = load->defers_entry ? LOADER_MAX_DEFERRED_VIEW : 0,
		.without_prompts = load->loader->prompter != load,
		.pinned = load->former.verdict,
	};
	struct digest summary;

	if (load->former.has_source)
		order.pinned_digest = digest_slice(&load->former.source.digest);
	else if (load->former.id != 0 && read_former_summary(load, &summary))
		order.pinned_summary = digest_slice(&summary);
	if (load->withheld)
		order.set_aside = VIEW_REASON_WITHHELD;
	else if (entry->worker_deaths >= LOADER_MAX_WORKER_DEATHS)
		order.set_aside = entry->last_death;
	render_order_pack(out, &order);
}

static void submit(struct load *load, const struct feed *feed, bool urgent)
{
	struct job_request request = {.kind = JOB_RENDER,
				      .urgent = urgent,
				      .repeatable = true,
				      .done = on_rendered,
				      .context = load};

	if (load->former.id == 0 &&
	    mailbox_find(load->mailbox, load->uid)->worker_deaths > LOADER_MAX_WORKER_DEATHS) {
		load_leave_to_server(load, "it keeps ending workers");
		return;
	}
	prompt_begin(load);
	deferral_plan(load);
	pack_order(load, feed, &request.args);
	if (load->original.len > STORE_STEP_BYTES)
		request.message = buf_take(&load->original);
	else
		request.lent = buf_slice(&load->original);
	load->is_urgent = urgent;
	load->loader->jobs++;
	load->loader->urgent_jobs += urgent;
	load_set_stage(load, LOAD_RENDERING);
	load->job = account_submit(load->loader->account, &request);
}

static struct load *first_queued(struct feed *feed)
{
	for (feed->next_render = MAX_OF(feed->next_render, feed->released);
	     feed->next_render < feed->admitted; feed->next_render++) {
		struct load *load = feed_slot(feed, feed->next_render)->load;

		if (load != NULL && load->stage == LOAD_QUEUED && !prompt_holds_back(load))
			return load;
	}
	return NULL;
}

static bool precedes(const struct feed *a, const struct feed *b)
{
	return a->needs.purpose != b->needs.purpose ? a->needs.purpose < b->needs.purpose
						    : feed_work_left(a) < feed_work_left(b);
}

static struct feed *most_urgent(struct loader *loader)
{
	struct feed *best = NULL;

	LIST_EACH (link, &loader->feeds) {
		struct feed *feed = CONTAINER_OF(link, struct feed, link);

		if (first_queued(feed) != NULL && (best == NULL || precedes(feed, best)) &&
		    !feed_is_yielding(feed))
			best = feed;
	}
	return best;
}

static bool may_submit(struct loader *loader, bool urgent)
{
	size_t workers = loader->account->config->workers;

	if (urgent)
		return loader->urgent_jobs < URGENT_JOBS_PER_WORKER * workers;
	return loader->jobs < account_appetite(loader->account) && deferral_make_way(loader);
}

void render_schedule(struct loader *loader)
{
	struct feed *feed;

	while ((feed = most_urgent(loader)) != NULL) {
		bool urgent = !feed_is_unattended(feed) && feed_work_left(feed) <= LOADER_URGENT;

		if (!may_submit(loader, urgent))
			return;
		submit(first_queued(feed), feed, urgent);
	}
}

/* The pool takes many jobs while they are quick. If they turn out slow, all else waits for them. */
static void recall_surplus(struct loader *loader)
{
	if (loader->jobs - loader->urgent_jobs <= 2 * account_appetite(loader->account))
		return;
	LIST_EACH (link, &loader->loads) {
		struct load *load = CONTAINER_OF(link, struct load, link);

		if (load->job != NULL && !load->is_urgent && !list_is_empty(&load->slots) &&
		    render_recall(load))
			load_set_stage(load, LOAD_QUEUED);
	}
}

void render_tick(struct loader *loader)
{
	recall_surplus(loader);
	render_schedule(loader);
}
