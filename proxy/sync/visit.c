/* The stages of a visit. docs/architecture.md draws them. */
#include "proxy/sync/visit.h"

#include "proxy/sync/limits.h"
#include "proxy/views/changes.h"
#include "store/index.h"

/* Messages that are looked up in the store in one turn of the loop. */
#define SIFTED_AT_ONCE 1000
/* Under a budget, messages are taken so many at a time. */
#define WEIGHED_AT_ONCE 2000
/* The most that a probe is expected to bring of a message, and that frames the answers. */
#define PROBED_BYTES (32 * KIB)
#define FRAMING_BYTES (2 * KIB)

enum stage {
	STAGE_EXAMINING,
	STAGE_RECORDING, /* the store has not had this mailbox */
	STAGE_NUMBERING,
	STAGE_SIFTING,
	STAGE_WEIGHING,
	STAGE_OPENING,
	STAGE_ENDING, /* the server has yet to answer what was asked */
};

struct visit {
	struct link *link;
	struct visit_order order;
	enum stage stage;
	struct visit_report report;
	enum visit_outcome ending;
	struct mailbox *mailbox;
	struct write *write;
	unsigned int searches; /* for the UIDs */

	imap_uids uids; /* ascending; the next is the last */
	size_t sifted;
	size_t kept;
	size_t failures_in_a_row;

	struct link_listener listener;
	size_t weighed; /* how many at the end of `uids` have their place in `sizes` */
	uint32_t sizes[WEIGHED_AT_ONCE];
	uint64_t charged; /* of what the link has received */
};

static void end(struct visit *visit, enum visit_outcome outcome)
{
	link_stop_feed(visit->link);
	visit->ending = outcome;
	visit->stage = STAGE_ENDING;
}

static void note_failure(struct visit *visit, const char *cause)
{
	if (visit->report.failure.text[0] == '\0' && cause != NULL)
		error_set(&visit->report.failure, "%s", cause);
}

static void fail(struct visit *visit, const char *what, const char *cause)
{
	error_set(&visit->report.failure, "%s (%s)", what, cause);
	end(visit, VISIT_FAILED);
}

static void on_recorded(void *context, const struct error *failure)
{
	struct visit *visit = context;

	visit->write = NULL;
	if (failure != NULL)
		fail(visit, "the store cannot be written", failure->text);
	link_defer(visit->link);
}

static void open_mailbox(struct visit *visit)
{
	struct link *link = visit->link;
	struct error error = {"it has just been deleted or renamed"};
	enum store_result opened = mailbox_open(link->account, visit->order.name, link->uidvalidity,
						&visit->mailbox, &error);

	if (opened == STORE_FOUND) {
		visit->stage = STAGE_NUMBERING;
	} else if (opened == STORE_MISSING && visit->stage == STAGE_EXAMINING) {
		visit->stage = STAGE_RECORDING;
		visit->write = mailbox_record(link->account, visit->order.name, link->uidvalidity,
					      on_recorded, visit);
	} else {
		fail(visit, "the store does not have it", error.text);
	}
}

static void after_examining(struct visit *visit)
{
	struct link *link = visit->link;
	struct visit_mark *since = &visit->order.since;
	struct visit_mark *mark = &visit->report.mark;

	*mark = (struct visit_mark){link->uidvalidity, link->uidnext,
				    imap_uid_map_count(&link->map)};
	if (since->uidvalidity != mark->uidvalidity)
		*since = (struct visit_mark){0};
	if (!link->succeeded)
		fail(visit, "the server does not open it", link->answer.text);
	else if (mark->uidvalidity == 0)
		fail(visit, "the server does not open it", "it gave no UIDVALIDITY");
	else if (mark->uidnext != 0 && mark->uidnext == since->uidnext &&
		 mark->count == since->count)
		end(visit, VISIT_DONE);
	else
		open_mailbox(visit);
}

/* A search is the shorter answer, but is no help if the mailbox changes meanwhile. */
static void number(struct visit *visit)
{
	struct link *link = visit->link;

	if (link->map.unknown > 0 && visit->searches < 2) {
		link_ask_uids(link, visit->searches++ == 0);
		return;
	}
	if (link->map.unknown > 0 && !link->succeeded) {
		fail(visit, "the server does not number its messages", link->answer.text);
		return;
	}
	if (link->map.unknown == 0)
		mailbox_prune(visit->mailbox, &link->map, link->uidnext,
			      imap_may_hide_older(imap_upstream_offers(link->upstream),
						  imap_upstream_limits(link->upstream)));
	/* Without UIDNEXT, each visit would download all that has failed once more. */
	if (link->map.unknown == 0 && visit->report.mark.uidnext == 0)
		visit->report.mark.uidnext = imap_uid_map_last(&link->map) + 1;
	for (uint32_t seq = 1; seq <= imap_uid_map_count(&link->map); seq++) {
		uint32_t uid = imap_uid_map_uid(&link->map, seq);

		if (uid >= MAX_OF(visit->order.since.uidnext, 1) &&
		    (visit->order.below == 0 || uid < visit->order.below))
			*ARRAY_PUSH(&visit->uids) = uid;
	}
	if (visit->order.newest != 0 && visit->uids.count > visit->order.newest)
		visit->sifted = visit->uids.count - visit->order.newest;
	visit->stage = STAGE_SIFTING;
}

/* An entry in the index goes with the summary, so it is the only sign that is needed. */
static bool needs_work(const struct visit *visit, uint32_t uid)
{
	const struct mailbox_entry *entry = mailbox_find(visit->mailbox, uid);
	const struct account *account = visit->link->account;
	struct buf listing = {0};
	struct error ignored;
	bool is_cached;

	if (!message_is_rendered(entry->state))
		return entry->state != MESSAGE_ORDINARY;
	if (account->user->search_index)
		return store_index_find(account->store_user, entry->view, &ignored) != STORE_FOUND;
	store_column_get(account->store_user, entry->view, STORE_LISTING, &listing, &ignored);
	is_cached = listing.len > 0;
	buf_free(&listing);
	return !is_cached;
}

/* Takes so many messages off the end of `uids`. */
static void start_feed(struct visit *visit, size_t count)
{
	/* Old mail counts as a scan, however little there is: it pushes nothing out of the cache.
	 */
	const struct feed_needs needs = {
		.purpose = visit->order.purpose,
		.columns = STORE_MASK(STORE_LISTING),
		.index = true,
		.extent = visit->order.since.uidnext != 0 ? visit->report.total : UINT32_MAX,
	};
	imap_uids uids = {0};

	while (uids.count < count)
		*ARRAY_PUSH(&uids) = visit->uids.items[--visit->uids.count];
	link_start_feed(visit->link, visit->mailbox, &uids, &needs);
	visit->stage = STAGE_OPENING;
}

static void take_size(struct link_listener *listener, const struct imap_response *response)
{
	struct visit *visit = CONTAINER_OF(listener, struct visit, listener);
	const uint32_t *first = visit->uids.items + visit->uids.count - visit->weighed;
	uint32_t uid = imap_uid_map_uid(&visit->link->map, response->number);
	const uint32_t *found =
		bsearch(&uid, first, visit->weighed, sizeof(uid), imap_numbers_compare);
	struct slice value;
	uint64_t size;

	if (found != NULL && slice_is(response->name, "FETCH") &&
	    imap_item_find(response->arguments, SLICE("RFC822.SIZE"), &value) &&
	    slice_to_u64(value, UINT32_MAX, &size))
		visit->sizes[found - first] = (uint32_t)size;
}

/* It asks about no more messages than could fit. */
static void ask_sizes(struct visit *visit)
{
	uint64_t most = MIN_OF(budget_left(visit->order.budget) / FRAMING_BYTES, WEIGHED_AT_ONCE);
	struct buf set = {0};

	if (most == 0) {
		end(visit, VISIT_OVER_BUDGET);
		return;
	}
	visit->stage = STAGE_WEIGHING;
	visit->weighed = MIN_OF(visit->uids.count, most);
	memset(visit->sizes, 0, sizeof(visit->sizes));
	visit->link->listener = &visit->listener;
	link_write_set(visit->link, visit->uids.items + visit->uids.count - visit->weighed,
		       visit->weighed, &set);
	if (set.len > 0)
		link_sendf(visit->link, "UID FETCH %s (RFC822.SIZE)", buf_cstr(&set));
	buf_free(&set);
}

static void go_on(struct visit *visit)
{
	if (visit->uids.count == 0)
		end(visit, VISIT_DONE);
	else if (visit->order.budget == NULL)
		start_feed(visit, visit->uids.count);
	else if (visit->weighed == 0)
		ask_sizes(visit);
	else
		visit->stage = STAGE_WEIGHING;
}

static void sift(struct visit *visit)
{
	size_t end = MIN_OF(visit->sifted + SIFTED_AT_ONCE, visit->uids.count);

	for (; visit->sifted < end; visit->sifted++) {
		if (needs_work(visit, visit->uids.items[visit->sifted]))
			visit->uids.items[visit->kept++] = visit->uids.items[visit->sifted];
	}
	if (visit->sifted < visit->uids.count)
		return;
	visit->report.total = visit->uids.count = visit->kept;
	go_on(visit);
}

static uint64_t cost_of(uint32_t size)
{
	return (uint64_t)size + MIN_OF(size, PROBED_BYTES) + FRAMING_BYTES;
}

/* Takes the newest messages that fit even if each is downloaded. Most turn out cheaper. */
static void weigh(struct visit *visit)
{
	struct budget *budget = visit->order.budget;
	uint64_t left = budget_left(budget);
	uint64_t expected = 0;
	size_t count = 0;

	visit->link->listener = NULL;
	for (; visit->weighed > 0 && expected + cost_of(visit->sizes[visit->weighed - 1]) <= left;
	     count++)
		expected += cost_of(visit->sizes[--visit->weighed]);
	if (count > 0) {
		budget_save(budget, expected);
		start_feed(visit, count);
	} else if (cost_of(visit->sizes[visit->weighed - 1]) >
		   visit->link->account->user->sync_budget / 10 * 9) {
		/* It would hardly fit tomorrow either, and must not keep older mail closed. */
		visit->weighed--;
		visit->uids.count--;
		visit->report.total--;
		go_on(visit);
	} else {
		end(visit, VISIT_OVER_BUDGET);
	}
}

static void count(struct visit *visit, const struct loaded *message)
{
	struct visit_report *report = &visit->report;

	report->done++;
	if (message->outcome == LOADED_FAILED) {
		report->failed++;
		if (++visit->failures_in_a_row >= SYNC_MAX_FAILURES)
			report->gave_up_at = message->uid;
	} else if (message->outcome == LOADED_RENDERED) {
		report->rendered++;
		report->closed += message->state == message_state_rendered(VIEW_UNDECRYPTABLE);
		visit->failures_in_a_row = 0;
	}
}

static void open_messages(struct visit *visit)
{
	struct feed *feed = visit->link->feed;
	struct feed_batch batch;
	enum feed_step step;

	while ((step = feed_next(feed, &batch)) == FEED_BATCH) {
		for (size_t i = 0; i < batch.count; i++)
			count(visit, &batch.messages[i]);
	}
	note_failure(visit, feed_failure(feed));
	if (visit->report.gave_up_at != 0) {
		visit->report.failed += visit->report.total - visit->report.done;
		visit->report.done = visit->report.total;
		end(visit, VISIT_DONE);
	} else if (step == FEED_END) {
		link_stop_feed(visit->link);
		go_on(visit);
	} else if (visit->order.budget != NULL && budget_left(visit->order.budget) == 0) {
		/* The server's sizes were too low. */
		end(visit, VISIT_OVER_BUDGET);
	}
}

static void charge(struct visit *visit)
{
	if (visit->order.budget != NULL)
		budget_spend(visit->order.budget, visit->link->received - visit->charged);
	visit->charged = visit->link->received;
}

struct visit *visit_start(struct link *link, const struct visit_order *order)
{
	struct visit *visit = xcalloc(1, sizeof(*visit));

	visit->link = link;
	visit->order = *order;
	visit->listener.take = take_size;
	visit->charged = link->received;
	link_select(link, "EXAMINE", order->name);
	return visit;
}

static bool is_waiting(const struct visit *visit)
{
	return visit->write != NULL || link_is_asking(visit->link);
}

const struct visit_report *visit_run(struct visit *visit)
{
	static void (*const steps[])(struct visit *) = {
		[STAGE_EXAMINING] = after_examining,
		[STAGE_RECORDING] = open_mailbox,
		[STAGE_NUMBERING] = number,
		[STAGE_SIFTING] = sift,
		[STAGE_WEIGHING] = weigh,
		[STAGE_OPENING] = open_messages,
	};
	enum stage stage = visit->stage;

	charge(visit);
	if (stage != STAGE_OPENING && is_waiting(visit))
		return &visit->report;
	if (stage == STAGE_ENDING) {
		visit->report.outcome = visit->ending;
		return &visit->report;
	}
	steps[stage](visit);
	/* Only a feed that goes on is sure to wake the link by itself. */
	if (stage != STAGE_OPENING || visit->link->feed == NULL)
		link_defer(visit->link);
	return &visit->report;
}

void visit_free(struct visit *visit)
{
	if (visit == NULL)
		return;
	charge(visit);
	if (visit->order.budget != NULL && visit->report.total > 0)
		budget_save(visit->order.budget, 0);
	visit->link->listener = NULL;
	link_stop_feed(visit->link);
	write_abandon(visit->write);
	mailbox_close(visit->mailbox);
	ARRAY_FREE(&visit->uids);
	free(visit);
}
