/* Probes again, after `refresh`, the mail that was once found ordinary. */
#include "proxy/views/loader/loader.h"
#include "proxy/views/replace/internal.h"

struct reprobe_write {
	struct write write;
	struct store_mailbox mailbox;
	ARRAY(struct store_place) doubted;
	uint32_t from;
	uint32_t to;
};

static bool write_findings(struct write *write, struct store_user *user, struct error *error_r)
{
	struct reprobe_write *own = (struct reprobe_write *)write;

	for (size_t i = 0; i < own->doubted.count; i++) {
		if (!store_replacement_order(user, &own->mailbox, &own->doubted.items[i],
					     STORE_STAGE_DOUBTED, error_r))
			return false;
	}
	return store_reprobe_move(user, &own->mailbox, own->from, own->to, error_r);
}

static void free_findings(struct write *write, const struct error *failure)
{
	(void)failure;
	ARRAY_FREE(&((struct reprobe_write *)write)->doubted);
}

/* Records the candidates that the probe has added, and that the next starts at `to`. */
static void record(struct replace_run *run, uint32_t to)
{
	static const struct write_ops ops = {"record a probe", write_findings, free_findings,
					     false};
	struct reprobe_write *own = write_new(run_account(run), &ops, sizeof(*own));

	for (size_t i = run->taken; i < run->candidates.count; i++) {
		uint32_t uid = run->candidates.items[i].row.uid;

		*ARRAY_PUSH(&own->doubted) = (struct store_place){
			.uid = uid, .view = mailbox_find(run->mailbox, uid)->view};
	}
	own->mailbox = run->mailbox->stored;
	own->from = run->reprobe_from;
	own->to = run->reprobe_from = to;
	run_write(run, &own->write, run_next);
}

/* Whether this run has had it already. */
static bool is_candidate(const struct replace_run *run, uint32_t uid)
{
	for (size_t i = 0; i < run->candidates.count; i++) {
		if (run->candidates.items[i].row.uid == uid)
			return true;
	}
	return false;
}

static void read_probe(struct replace_run *run, uint32_t uid, struct slice items,
		       struct imap_upstream *upstream)
{
	struct slice header;

	if (uid < run->reprobe_from || uid > run->reprobe_last ||
	    !imap_item_find(items, SLICE("BODY[HEADER]"), &header))
		return;
	run->reprobed++;
	if (mailbox_state(run->mailbox, uid) == MESSAGE_ORDINARY &&
	    (imap_upstream_overflowed(upstream) ||
	     !loader_probe_finds_ordinary(run_account(run), items)) &&
	    !is_candidate(run, uid))
		ARRAY_PUSH(&run->candidates)->row =
			(struct store_replacement){.uid = uid, .stage = STORE_STAGE_DOUBTED};
}

/* A server that withholds one message may say NO for all. */
static void end_probe(struct replace_run *run)
{
	if (run->succeeded || run->reprobed > 0)
		record(run, run->reprobe_last + 1);
	else
		run_continue(run, run_fail);
}

static bool extend_span(const struct store_place *place, void *context)
{
	struct imap_range *span = context;

	if (span->first != 0 && place->uid - span->first >= REPLACE_PROBE_SPAN)
		return false;
	if (place->state == MESSAGE_ORDINARY)
		*span = (struct imap_range){span->first != 0 ? span->first : place->uid,
					    place->uid};
	return true;
}

void reprobe_start(struct replace_run *run)
{
	struct imap_range span = {0};

	if (!store_place_each(run_account(run)->store_user, &run->mailbox->stored,
			      run->reprobe_from, UINT32_MAX, extend_span, &span, &run->error)) {
		run_continue(run, run_fail);
	} else if (span.first == 0) {
		record(run, 0);
	} else {
		run->reprobe_last = span.last;
		run->reprobed = 0;
		run_ask(run, read_probe, end_probe, "UID FETCH %u:%u %s", span.first, span.last,
			loader_probe_items());
	}
}
