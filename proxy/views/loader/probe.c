/*
 * Tells from a probe's answer, without downloading it, whether a message is ordinary or a copy.
 *
 * Where all mail is protected, a probe would bring a seventh of the bytes twice. So after a row of
 * such messages, a feed takes only a glance at the structure. That can lead to nothing but a
 * download that a probe would have led to as well, or to a probe.
 */
#include "crypto/view/detect.h"
#include "imap/structure.h"
#include "proxy/views/changes.h"
#include "proxy/views/loader/internal.h"

_Static_assert(VIEW_PROBE_SIZE >= DIGEST_OPENING_TEXT, "a probe must bring the whole opening");

#define STRING(number) #number
#define TEXT_ITEM(size) "BODY.PEEK[" VIEW_PROBE_SECTION "]<0." STRING(size) ">"
/* The whole header, since no field list can say "Paperknife-*". The text shows inline OpenPGP. */
#define ITEMS "UID RFC822.SIZE BODYSTRUCTURE BODY.PEEK[HEADER] " TEXT_ITEM(VIEW_PROBE_SIZE)
#define GLANCE_ITEMS "(UID RFC822.SIZE BODYSTRUCTURE)"
#define ROW_BEFORE_GLANCES 16

struct findings {
	struct slice header;
	struct slice text;
	struct slice structure;
	struct mime_outline outline; /* of the structure */
	struct slice alias;
	uint64_t size;
	bool has_header;
	bool has_text;
	struct buf scratch[2];
};

const char *probe_items(const struct feed *feed, bool is_glance)
{
	if (is_glance)
		return GLANCE_ITEMS;
	return feed->source->has_aliases ? "(X-GM-MSGID " ITEMS ")" : "(" ITEMS ")";
}

/* At Gmail, any message may be a copy. */
bool probe_may_be_glance(const struct slot *slot)
{
	return slot->feed->protected_row >= ROW_BEFORE_GLANCES &&
	       !slot->feed->source->has_aliases && slot->load->sight == SIGHT_NONE;
}

static void read_findings(struct slice items, struct findings *findings)
{
	struct imap_scan scan = imap_scan_start(items);
	struct imap_item item;

	while (imap_item_next(&scan, &item)) {
		struct imap_scan value = imap_scan_start(item.value);

		if (slice_is(item.label, "BODY[HEADER]"))
			findings->has_header =
				imap_scan_string(&value, &findings->scratch[0], &findings->header);
		else if (slice_starts_with_nocase(item.label,
						  SLICE("BODY[" VIEW_PROBE_SECTION "]")))
			findings->has_text =
				imap_scan_nstring(&value, &findings->scratch[1], &findings->text);
		else if (slice_is(item.label, "BODYSTRUCTURE"))
			findings->structure = item.value;
		else if (slice_is(item.label, "RFC822.SIZE"))
			slice_to_u64(item.value, UINT32_MAX, &findings->size);
		else if (slice_is(item.label, "X-GM-MSGID"))
			findings->alias = item.value;
	}
	findings->text = slice_head(findings->text, VIEW_PROBE_SIZE);
	imap_structure_parse(findings->structure, &findings->outline);
}

static void free_findings(struct findings *findings)
{
	mime_outline_free(&findings->outline);
	buf_free(&findings->scratch[0]);
	buf_free(&findings->scratch[1]);
}

static bool is_ordinary(const struct account *account, const struct findings *findings)
{
	return !findings->outline.unsure && !view_may_differ(&account->user->view, findings->header,
							     &findings->outline, findings->text);
}

static bool note_hint(const struct store_place *place, void *found)
{
	(void)place;
	*(bool *)found = true;
	return false;
}

/* Whether the message has to be downloaded, whatever its header and text are. */
static bool is_plainly_new_and_protected(const struct load *load, const struct findings *findings)
{
	struct error ignored;
	bool is_hinted = false;

	return !findings->outline.unsure && view_outline_shows_protection(&findings->outline) &&
	       store_hint_each(loader_store(load->loader), &load->mailbox->stored, load->uid,
			       load->uid, note_hint, &is_hinted, &ignored) &&
	       !is_hinted;
}

/* Finds the view of a message that the server has called a copy, if the probe bears that out. */
static bool is_known(const struct load *load, const struct findings *findings,
		     struct store_view *view_r)
{
	struct store_glimpse glimpse = {.reported_size = findings->size, .alias = findings->alias};
	struct buf opening = {0};
	struct error ignored;

	buf_add(&opening, findings->header);
	buf_add(&opening, findings->text);
	glimpse.opening = digest_of_opening(buf_slice(&opening));
	buf_free(&opening);
	return store_view_confirm(loader_store(load->loader), &load->mailbox->stored, load->uid,
				  &glimpse, view_r, &ignored) == STORE_FOUND;
}

/* NIL is right for a message with no body, and otherwise may hide armor. */
static bool shows_text(const struct findings *findings)
{
	return findings->has_text &&
	       (findings->text.data != NULL || findings->size <= findings->header.len);
}

/* Exchange gives even such a message a size, so that is no help. */
static bool is_empty(const struct findings *findings)
{
	return findings->has_header && findings->has_text && findings->structure.len > 0;
}

/* When in doubt, the message is fetched and looked at. */
static void classify(struct slot *slot, const struct findings *findings, bool overflowed)
{
	struct load *load = slot->load;
	struct feed *feed = slot->feed;
	bool whole = !overflowed && findings->header.len > 0 && shows_text(findings);
	size_t row = feed->protected_row;
	struct store_view view;

	load->size = load->reported_size = findings->size;
	load->seems_empty = !overflowed && findings->header.len == 0 && findings->text.len == 0;
	buf_set(&load->alias, findings->alias);
	load->sight = SIGHT_PROBED;
	feed->protected_row = 0;
	if (whole && is_ordinary(feed->loader->account, findings)) {
		uint64_t offer =
			load_may_teach(load) ? learning_offer(feed->loader, findings->header) : 0;

		feed->last_offer = MAX_OF(feed->last_offer, offer);
		mailbox_set_ordinary(load->mailbox, load->uid);
		load_finish(load, NULL);
	} else if (whole && is_known(load, findings, &view)) {
		keep_pointer(load, &view);
	} else {
		buf_set(&load->header, slice_head(findings->header, VIEW_MAX_WITHHELD_HEADER));
		feed->protected_row = is_plainly_new_and_protected(load, findings) ? row + 1 : 0;
		load_fetch(load);
	}
}

void load_probe_again(struct load *load)
{
	load->sight = SIGHT_NEEDS_PROBE;
	load_set_stage(load, LOAD_PROBING);
}

static void judge_glance(struct slot *slot, const struct findings *findings, bool overflowed)
{
	struct load *load = slot->load;

	if (!overflowed && findings->size > 0 && is_plainly_new_and_protected(load, findings)) {
		load->sight = SIGHT_GLANCED;
		load->size = load->reported_size = findings->size;
		load_fetch(load);
	} else {
		slot->feed->protected_row = 0;
		load_probe_again(load);
	}
}

bool probe_take(struct slot *slot, struct slice items, bool is_glance, bool overflowed)
{
	struct findings findings = {0};
	bool answered;

	read_findings(items, &findings);
	answered = overflowed || (is_glance ? findings.structure.len > 0
					    : findings.header.len > 0 || is_empty(&findings));
	if (answered && slot->load != NULL && slot->load->stage == LOAD_PROBING)
		(is_glance ? judge_glance : classify)(slot, &findings, overflowed);
	free_findings(&findings);
	return answered;
}

const char *loader_probe_items(void)
{
	return "(" ITEMS ")";
}

bool loader_probe_finds_ordinary(const struct account *account, struct slice items)
{
	struct findings findings = {0};
	bool ordinary;

	read_findings(items, &findings);
	ordinary = shows_text(&findings) && is_ordinary(account, &findings);
	free_findings(&findings);
	return ordinary;
}
