/*
 * A feed's commands to the server. Whichever feed comes to a load first asks for it, for all.
 *
 * Servers refuse one message in the same words as they refuse all. So when an ask brings nothing,
 * a control follows: a FETCH of some other message. Only what is refused again, right after a
 * control that worked, is held against the messages themselves.
 */
#include "proxy/upstream/refusal.h"
#include "proxy/views/changes.h"
#include "proxy/views/loader/internal.h"

#define DOWNLOAD_ITEMS "(UID BODY.PEEK[])"
#define DOWNLOAD_CONTROL_ITEMS "(UID BODY.PEEK[]<0.1>)"

struct asked {
	uint32_t uid;
	size_t index;
};

enum ask_kind {
	ASK_PLAIN,
	ASK_CONTROL,  /* its messages wait while another is tried */
	ASK_DECISIVE, /* a control has shown that the server sends other messages */
};

/* One FETCH. */
struct feed_ask {
	struct feed *feed;
	enum ask_kind kind;
	enum load_stage stage;
	bool is_glance;
	ARRAY(struct asked) messages; /* by UID, once it is sent */
	bool has_brought;	      /* any of them */
	struct list link;
};

static int compare_asked(const void *first, const void *second)
{
	uint32_t a = ((const struct asked *)first)->uid;
	uint32_t b = ((const struct asked *)second)->uid;

	return (a > b) - (a < b);
}

/* Adds the slot to `*ask`, which is made if it is NULL. */
static void add(struct feed_ask **ask, struct slot *slot)
{
	if (*ask == NULL) {
		*ask = xcalloc(1, sizeof(**ask));
		(*ask)->feed = slot->feed;
		(*ask)->stage = slot->load->stage;
	}
	*ARRAY_PUSH(&(*ask)->messages) = (struct asked){slot->uid, slot->index};
	slot->ask = *ask;
	slot->arriving = false;
	slot->load->asker = slot;
}

static void list_uids(const struct feed_ask *ask, imap_uids *uids)
{
	for (size_t i = 0; i < ask->messages.count; i++)
		*ARRAY_PUSH(uids) = ask->messages.items[i].uid;
}

static void enlist(struct feed_ask *ask, enum ask_kind kind)
{
	ask->kind = kind;
	list_append(&ask->feed->asks, &ask->link);
	ask->feed->probes += ask->stage == LOAD_PROBING;
}

static void send_ask(struct feed_ask *ask, enum ask_kind kind)
{
	struct feed *feed;
	imap_uids uids = {0};

	if (ask == NULL)
		return;
	feed = ask->feed;
	qsort(ask->messages.items, ask->messages.count, sizeof(struct asked), compare_asked);
	list_uids(ask, &uids);
	enlist(ask, kind);
	feed->source->ops->ask(feed->source, ask, &uids,
			       ask->stage == LOAD_PROBING ? probe_items(feed, ask->is_glance)
							  : DOWNLOAD_ITEMS);
	ARRAY_FREE(&uids);
}

/* False if the mailbox has no other message. */
static bool send_control(struct feed_ask *ask)
{
	struct feed *feed = ask->feed;
	imap_uids uids = {0};
	bool sent;

	list_uids(ask, &uids);
	sent = feed->source->ops->try_another(feed->source, ask, &uids,
					      ask->stage == LOAD_PROBING ? probe_items(feed, false)
									 : DOWNLOAD_CONTROL_ITEMS);
	if (sent)
		enlist(ask, ASK_CONTROL);
	ARRAY_FREE(&uids);
	return sent;
}

static bool is_click(const struct feed *feed)
{
	return feed->needs.purpose == FEED_FOR_CLIENT && feed->needs.extent <= LOADER_URGENT;
}

/* A person does not wait for a message that lies far back in another connection's download. */
static bool overtakes(const struct slot *slot, const struct slot *asker)
{
	return is_click(slot->feed) && !is_click(asker->feed) && !asker->arriving &&
	       slot->feed->source->connection != asker->feed->source->connection;
}

/* The client's next command would have to wait for the download. */
static bool is_too_large(const struct slot *slot)
{
	return slot->feed->needs.purpose == FEED_FOR_ARRIVALS &&
	       slot->load->size > LOADER_MAX_ARRIVAL;
}

/* Whether the slot's feed has to ask for this stage of its load. */
static bool is_due(struct slot *slot, enum load_stage stage)
{
	const struct load *load = slot->load;

	if (load == NULL || load->stage != stage || slot->ask != NULL ||
	    (load->asker != NULL && !overtakes(slot, load->asker)))
		return false;
	if (!feed_has(slot->feed, slot->uid) || is_too_large(slot))
		slot_lose(slot);
	else if (slot->feed->refusal.text[0] != '\0')
		slot_fail(slot, slot->feed->refusal.text);
	return slot->load != NULL;
}

static bool may_ask(struct feed *feed)
{
	if (feed->stalled >= LOADER_MAX_STALL && !feed->source->ops->is_stalled(feed->source))
		feed->stalled = 0;
	return feed->stalled < LOADER_MAX_STALL;
}

void ask_probes(struct feed *feed)
{
	feed->next_probe = MAX_OF(feed->next_probe, feed->released);
	while (may_ask(feed) && feed->probes < PROBES_AHEAD && feed->next_probe < feed->admitted) {
		struct feed_ask *ask = NULL;

		while (feed->next_probe < feed->admitted &&
		       (ask == NULL || ask->messages.count < LARGEST_PROBE)) {
			struct slot *slot = feed_slot(feed, feed->next_probe++);

			if (is_due(slot, LOAD_PROBING)) {
				bool is_glance = (ask == NULL || ask->is_glance) &&
						 probe_may_be_glance(slot);

				add(&ask, slot);
				ask->is_glance = is_glance;
			}
		}
		send_ask(ask, ASK_PLAIN);
	}
}

/* A server sends by UID, whatever the feed's order, so the feed's first messages go apart. */
static bool is_full(const struct feed_ask *download)
{
	return download != NULL &&
	       download->messages.count >= MAX_OF(FIRST_PROBE, download->feed->next_download / 2);
}

void ask_downloads(struct feed *feed)
{
	struct feed_ask *ask = NULL;
	size_t read = 0;

	feed->next_download = MAX_OF(feed->next_download, feed->released);
	while (may_ask(feed) && feed->next_download < feed->started) {
		struct slot *slot = feed_slot(feed, feed->next_download);

		if (slot->load == NULL || slot->load->stage != LOAD_READING) {
			feed->next_download++;
			if (is_due(slot, LOAD_DOWNLOADING))
				add(&ask, slot);
			if (is_full(ask)) {
				send_ask(ask, ASK_PLAIN);
				ask = NULL;
			}
		} else if (read < STORE_STEP_BYTES) {
			read += load_read(slot->load);
		} else {
			feed_wake(feed);
			break;
		}
	}
	send_ask(ask, ASK_PLAIN);
}

/* The slot of one of the ask's messages, if that is still unanswered. */
static struct slot *unanswered(const struct feed_ask *ask, const struct asked *asked)
{
	struct slot *slot = feed_slot(ask->feed, asked->index);

	return slot->index == asked->index && slot->ask == ask ? slot : NULL;
}

static struct slot *find_awaited(const struct feed *feed, uint32_t uid)
{
	LIST_EACH (link, &feed->asks) {
		const struct feed_ask *ask = CONTAINER_OF(link, struct feed_ask, link);
		const struct asked *asked =
			bsearch(&(struct asked){.uid = uid}, ask->messages.items,
				ask->messages.count, sizeof(struct asked), compare_asked);
		struct slot *slot = asked != NULL ? unanswered(ask, asked) : NULL;

		if (slot != NULL)
			return slot;
	}
	return NULL;
}

size_t feed_expect(struct feed *feed, uint32_t uid)
{
	struct slot *slot = find_awaited(feed, uid);

	if (slot == NULL)
		return 0;
	slot->arriving = true;
	return slot->ask->stage == LOAD_PROBING ? LOADER_MAX_PROBED : LOADER_MAX_DOWNLOAD;
}

/* False if the items are not the download's answer. Another feed may have been quicker. */
static bool take_download(struct slot *slot, struct slice items, struct imap_upstream *upstream)
{
	bool overflowed = imap_upstream_overflowed(upstream);
	bool wanted = slot->load != NULL && slot->load->stage == LOAD_DOWNLOADING;
	struct imap_scan scan = imap_scan_start(items);
	struct slice content = {0};
	struct buf scratch = {0};
	struct imap_item item;
	struct buf message;
	bool is_empty = false;

	while (content.len == 0 && imap_item_next(&scan, &item)) {
		struct imap_scan value = imap_scan_start(item.value);

		if (slice_starts_with_nocase(item.label, SLICE("BODY[]")))
			is_empty = imap_scan_string(&value, &scratch, &content) && content.len == 0;
	}
	/* A failing server sends empty strings too, so the probe has to agree. */
	is_empty &= wanted && slot->load->seems_empty;
	if (wanted && overflowed) {
		load_leave_to_server(slot->load, "it is too large to hold in memory");
	} else if (wanted && content.len > 0) {
		message = imap_upstream_detach(upstream, content);
		load_take_original(slot->load, &message);
	} else if (is_empty) {
		mailbox_set_ordinary(slot->load->mailbox, slot->uid);
		load_finish(slot->load, NULL);
	}
	buf_free(&scratch);
	return overflowed || content.len > 0 || is_empty;
}

static void end_wait(struct slot *slot)
{
	slot->ask = NULL;
	if (slot->load != NULL)
		slot_follow_load(slot);
}

void feed_take(struct feed *feed, uint32_t uid, struct slice items, struct imap_upstream *upstream)
{
	struct slot *slot = find_awaited(feed, uid);

	feed->stalled = 0;
	if (slot == NULL ||
	    !(slot->ask->stage == LOAD_PROBING ? probe_take(slot, items, slot->ask->is_glance,
							    imap_upstream_overflowed(upstream))
					       : take_download(slot, items, upstream)))
		return;
	slot->ask->has_brought = true;
	feed->fruitless = feed->failed_controls = 0;
	end_wait(slot);
}

static void free_ask(struct feed_ask *ask)
{
	list_remove(&ask->link);
	ARRAY_FREE(&ask->messages);
	free(ask);
}

/* The messages that are still wanted and have not come, as an ask that is not yet sent; or NULL. */
static struct feed_ask *gather_missing(const struct feed_ask *ask)
{
	struct feed_ask *missing = NULL;

	for (size_t i = 0; i < ask->messages.count; i++) {
		struct slot *slot = unanswered(ask, &ask->messages.items[i]);

		if (slot == NULL)
			continue;
		end_wait(slot);
		if (slot->load == NULL || slot->load->stage != ask->stage)
			continue;
		if (feed_has(ask->feed, slot->uid))
			add(&missing, slot);
		else
			slot_lose(slot);
	}
	return missing;
}

/* What may become of missing messages. Each of the next three takes over their ask. */

static void settle_each(struct feed_ask *missing, void (*settle)(struct slot *, const char *),
			const char *cause)
{
	for (size_t i = 0; i < missing->messages.count; i++) {
		struct slot *slot = feed_slot(missing->feed, missing->messages.items[i].index);

		slot->ask = NULL;
		settle(slot, cause);
	}
	ARRAY_FREE(&missing->messages);
	free(missing);
}

static void give_up(struct feed_ask *missing, const struct error *cause)
{
	struct feed *feed = missing->feed;

	if (feed->refusal.text[0] == '\0')
		feed->refusal = *cause;
	settle_each(missing, slot_fail, feed->refusal.text);
}

/* A server may refuse a whole FETCH over one message. A single one gets a control of its own. */
static void halve(struct feed_ask *missing, enum ask_kind kind)
{
	size_t kept = missing->messages.count / 2;
	struct feed_ask *rest = NULL;

	for (size_t i = kept; i < missing->messages.count; i++)
		add(&rest, feed_slot(missing->feed, missing->messages.items[i].index));
	missing->messages.count = kept;
	send_ask(missing, kept > 1 ? kind : ASK_PLAIN);
	send_ask(rest, rest != NULL && rest->messages.count > 1 ? kind : ASK_PLAIN);
}

static void lose(struct slot *slot, const char *cause)
{
	(void)cause;
	slot_lose(slot);
}

/* The server refuses this message, and sends others. If it only cannot describe it, we look. */
static void withheld(struct slot *slot, const char *cause)
{
	if (slot->load->stage == LOAD_PROBING)
		load_fetch(slot->load);
	else if (feed_is_unattended(slot->feed))
		slot_fail(slot, cause);
	else
		slot_withheld(slot, cause);
}

/* Whether the server has refused each of them, and not just given up at the first. */
static bool refuses_each(const struct feed_ask *missing, const struct imap_response *result)
{
	return missing->messages.count == 1 ||
	       (imap_response_is_ok(result) &&
		missing->messages.count <= LOADER_MAX_WITHHELD_AT_ONCE);
}

static void after_nothing(struct feed_ask *missing, enum ask_kind kind,
			  const struct imap_response *result, const struct error *cause)
{
	bool alone = missing->messages.count == 1;

	if (slice_is(result->code, "EXPUNGEISSUED")) {
		if (alone || imap_response_is_ok(result))
			settle_each(missing, lose, NULL);
		else
			halve(missing, kind);
	} else if (kind == ASK_DECISIVE && refuses_each(missing, result)) {
		missing->feed->fruitless = 0;
		settle_each(missing, withheld, cause->text);
	} else if (++missing->feed->fruitless > LOADER_MAX_FRUITLESS) {
		give_up(missing, cause);
	} else if (kind == ASK_DECISIVE || !send_control(missing)) {
		if (alone)
			send_ask(missing, ASK_DECISIVE);
		else
			halve(missing, kind);
	}
}

static void after_control(struct feed_ask *missing, const struct imap_response *result,
			  const struct error *cause)
{
	if (imap_response_is_ok(result))
		send_ask(missing, ASK_DECISIVE);
	else if (++missing->feed->failed_controls < LOADER_MAX_FAILED_CONTROLS)
		send_ask(missing, ASK_PLAIN);
	else
		give_up(missing, cause);
}

/* Gmail may throttle under an OK. */
static bool refuses_account(const struct feed *feed, const struct imap_response *result,
			    struct error *cause_r)
{
	return imap_pause_holds(&feed->mailbox->account->remote->pause, cause_r) ||
	       refusal_is_throttling(result->arguments) || feed->refusal.text[0] != '\0';
}

/* X-GM-MSGID only saves downloads, so a server that announces it in vain is asked without. */
static bool drops_aliases(const struct feed_ask *ask, const struct imap_response *result)
{
	struct feed_source *source = ask->feed->source;

	if (ask->stage != LOAD_PROBING || !source->has_aliases || !slice_is(result->name, "BAD"))
		return false;
	source->has_aliases = false;
	return true;
}

static void follow_up(const struct feed_ask *ask, struct feed_ask *missing,
		      const struct imap_response *result)
{
	struct error cause;

	error_set(&cause, "the server did not send it (%.*s %.*s)", SLICE_ARG(result->name),
		  SLICE_ARG(result->arguments));
	if (refuses_account(ask->feed, result, &cause))
		give_up(missing, &cause);
	else if (ask->kind == ASK_CONTROL)
		after_control(missing, result, &cause);
	else if (ask->has_brought || drops_aliases(ask, result))
		send_ask(missing, ASK_PLAIN);
	else
		after_nothing(missing, ask->kind, result, &cause);
}

void feed_ask_ended(struct feed_ask *ask, const struct imap_response *result)
{
	struct feed *feed = ask->feed;
	struct feed_ask *missing = gather_missing(ask);

	feed->stalled = 0;
	feed->probes -= ask->stage == LOAD_PROBING;
	if (missing != NULL)
		follow_up(ask, missing, result);
	free_ask(ask);
	mailbox_write_ordinary(feed->mailbox);
	feed_wake(feed);
}

/* One client that has stopped reading must not keep the account's other sessions waiting. */
void ask_tick(struct feed *feed)
{
	if (!feed->source->ops->is_stalled(feed->source)) {
		feed->stalled = 0;
	} else if (++feed->stalled == LOADER_MAX_STALL) {
		for (size_t i = feed->released; i < feed->admitted; i++)
			load_withdraw(feed_slot(feed, i));
	}
}

bool feed_is_asking(const struct feed *feed)
{
	return !list_is_empty(&feed->asks);
}

void ask_free_all(struct feed *feed)
{
	LIST_EACH (link, &feed->asks)
		free_ask(CONTAINER_OF(link, struct feed_ask, link));
}
