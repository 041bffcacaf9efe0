/*
 * The only code that changes a mailbox of its own accord. It has one message copied, finds the copy
 * by its bytes, and then expunges the old UID and no other. Each stage is recorded before its step,
 * and each decision follows a fresh listing, so it can be taken up again from any point.
 */
#include "proxy/views/changes.h"
#include "proxy/views/replace/internal.h"

#include <time.h>

static void find_copy(struct replace_run *run);

static struct store_replacement *row_of(struct replace_run *run)
{
	return &run->swap.candidate.row;
}

static void clear_listing(struct swap *swap)
{
	for (size_t i = 0; i < swap->listing.count; i++) {
		buf_free(&swap->listing.items[i].date);
		buf_free(&swap->listing.items[i].flags);
	}
	ARRAY_FREE(&swap->listing);
}

void swap_free(struct swap *swap)
{
	clear_listing(swap);
	buf_free(&swap->copied_flags);
	*swap = (struct swap){0};
}

/* The last one, since a server may report a change after its answer. */
static struct listed *find_listed(const struct swap *swap, uint32_t uid)
{
	for (size_t i = swap->listing.count; i-- > 0;) {
		if (swap->listing.items[i].uid == uid)
			return &swap->listing.items[i];
	}
	return NULL;
}

static void read_listing(struct replace_run *run, uint32_t uid, struct slice items,
			 struct imap_upstream *upstream)
{
	struct listed *listed = find_listed(&run->swap, uid);
	struct slice value;

	(void)upstream;
	if (imap_item_find(items, SLICE("RFC822.SIZE"), &value)) {
		listed = listed != NULL ? listed : ARRAY_PUSH(&run->swap.listing);
		listed->uid = uid;
		slice_to_u64(value, UINT64_MAX, &listed->size);
	}
	if (listed != NULL && imap_item_find(items, SLICE("INTERNALDATE"), &value))
		buf_set(&listed->date, value);
	if (listed != NULL && imap_item_find(items, SLICE("FLAGS"), &value))
		buf_set(&listed->flags, value);
}

static bool next_flag(struct imap_scan *scan, struct slice *flag_r)
{
	imap_scan_char(scan, '(');
	imap_scan_space(scan);
	return imap_scan_flag(scan, flag_r);
}

static bool has_flag(const struct buf *flags, struct slice wanted)
{
	struct imap_scan scan = imap_scan_start(buf_slice(flags));
	struct slice flag;

	while (next_flag(&scan, &flag)) {
		if (slice_equal_nocase(flag, wanted))
			return true;
	}
	return false;
}

/* Whether the message is there, and no EXPUNGE of a client's would take it. */
static bool is_staying(const struct listed *listed)
{
	return listed != NULL && !has_flag(&listed->flags, SLICE("\\Deleted"));
}

/* The old UID is gone: by our hand, or by a client's. */
static void finish(struct replace_run *run)
{
	struct imap_seqset gone = {0};

	if (row_of(run)->stage == STORE_STAGE_EXPUNGING) {
		run->report.replaced++;
		imap_seqset_add(&gone, row_of(run)->uid);
		mailbox_forget(run->mailbox, &gone);
	}
	imap_seqset_free(&gone);
	run_record(run, STORE_STAGE_NONE, run_next);
}

static void on_listed(struct replace_run *run)
{
	if (!run->succeeded)
		run_continue(run, run_fail);
	else if (find_listed(&run->swap, row_of(run)->uid) == NULL)
		run_continue(run, finish);
	else
		run_continue(run, run->swap.after_listing);
}

static void send_listing(struct replace_run *run)
{
	const struct store_replacement *row = row_of(run);
	struct buf others = {0};

	if (row->stage == STORE_STAGE_EXPUNGING)
		buf_add_u64(&others, row->copy);
	else if (row->stage >= STORE_STAGE_COPYING)
		buf_printf(&others, "%u:*", row->floor);
	else
		buf_add_char(&others, '*');
	clear_listing(&run->swap);
	if (run->succeeded)
		run_ask(run, read_listing, on_listed,
			"UID FETCH %u,%s (UID RFC822.SIZE INTERNALDATE FLAGS)", row->uid,
			buf_cstr(&others));
	else
		run_continue(run, run_fail);
	buf_free(&others);
}

/*
 * Unless the last step has failed, lists the old UID and what may be its copy, and goes on if the
 * old one is there. Without the NOOP, a server may answer from what the connection knew before.
 */
static void list(struct replace_run *run, replace_step *next)
{
	run->swap.after_listing = next;
	if (run->succeeded)
		run_ask(run, NULL, send_listing, "NOOP");
	else
		run_continue(run, run_fail);
}

/* Ends the work on this message until the next `refresh`, and reports `error`. */
static void abandon(struct replace_run *run)
{
	run_record(run, STORE_STAGE_ABANDONED, run_fail);
}

/* From now on `refresh` renumbers this mailbox. */
static void give_up_mailbox(struct replace_run *run, const char *cause)
{
	pace_set_ability(run->mailbox, STORE_REPLACING_FAILED);
	error_set(&run->error, "%s, and no more messages are replaced in this mailbox", cause);
	run_continue(run, abandon);
}

static bool is_overdue(const struct store_replacement *row)
{
	return time(NULL) > row->began + REPLACE_COPY_TIMEOUT;
}

/* Expunging */

/* Once the last step has succeeded, adds or removes these flags. There may be none. */
static void store(struct replace_run *run, uint32_t uid, char sign, struct slice flags,
		  replace_step *next)
{
	if (!run->succeeded)
		run_continue(run, run_fail);
	else if (flags.len == 0)
		run_continue(run, next);
	else
		run_ask(run, NULL, next, "UID STORE %u %cFLAGS.SILENT (%.*s)", uid, sign,
			SLICE_ARG(flags));
}

static void on_kept(struct replace_run *run)
{
	give_up_mailbox(run, "the server does not let it be expunged, so it stays beside its copy");
}

/* A mark that was left behind could take the last of the two, once a client deletes the other. */
static void keep_both(struct replace_run *run)
{
	run->succeeded = true;
	store(run, row_of(run)->uid, '-', SLICE("\\Deleted"), on_kept);
}

static void on_still_there(struct replace_run *run)
{
	error_set(&run->error, "the server keeps it beside its copy, UID %u", row_of(run)->copy);
	run_continue(run, is_overdue(row_of(run)) ? keep_both : run_fail);
}

static void on_expunged(struct replace_run *run)
{
	if (!run->succeeded && run->is_forbidden)
		run_continue(run, keep_both);
	else
		list(run, on_still_there);
}

static void on_marked(struct replace_run *run)
{
	if (run->succeeded)
		run_ask(run, NULL, on_expunged, "UID EXPUNGE %u", row_of(run)->uid);
	else
		run_continue(run, run->is_forbidden ? on_kept : run_fail);
}

static void on_unmarked(struct replace_run *run)
{
	if (run->succeeded)
		error_set(&run->error, "a client has deleted its copy, so it stays as it is");
	run_continue(run, run->succeeded ? abandon : run_fail);
}

static void mark(struct replace_run *run)
{
	store(run, row_of(run)->uid, '+', SLICE("\\Deleted"), on_marked);
}

/* Adds to the copy, or removes from it, the flags of `these` that `those` lacks. */
static void store_difference(struct replace_run *run, char sign, const struct buf *these,
			     const struct buf *those, replace_step *next)
{
	struct imap_scan scan = imap_scan_start(buf_slice(these));
	struct buf flags = {0};
	struct slice flag;

	while (next_flag(&scan, &flag)) {
		if (!slice_is(flag, "\\Deleted") && !slice_is(flag, "\\Recent") &&
		    !has_flag(those, flag))
			buf_printf(&flags, "%s%.*s", flags.len > 0 ? " " : "", SLICE_ARG(flag));
	}
	store(run, row_of(run)->copy, sign, buf_slice(&flags), next);
	buf_free(&flags);
}

/* After an interruption, a flag that only the copy has may be one that a client has set there. */
static void drop_flags(struct replace_run *run)
{
	store_difference(run, '-', &run->swap.copied_flags,
			 &find_listed(&run->swap, row_of(run)->uid)->flags, mark);
}

/*
 * The old UID's flags may have changed since it was copied, and not every server copies keywords.
 * Whoever deletes what looks like a duplicate means to keep the other one.
 */
static void carry_flags(struct replace_run *run)
{
	const struct listed *old = find_listed(&run->swap, row_of(run)->uid);
	const struct listed *copy = find_listed(&run->swap, row_of(run)->copy);

	if (is_staying(copy))
		store_difference(run, '+', &old->flags, &copy->flags, drop_flags);
	else
		store(run, old->uid, '-', SLICE("\\Deleted"), on_unmarked);
}

static void on_confirmed(struct replace_run *run)
{
	list(run, carry_flags);
}

static void confirm(struct replace_run *run)
{
	row_of(run)->copy = run->swap.suspect;
	run_record(run, STORE_STAGE_EXPUNGING, on_confirmed);
}

/* Comparing */

/* RFC 9051 6.4.7 only recommends that a copy keep it. */
static bool has_same_date(struct replace_run *run)
{
	return slice_equal(buf_slice(&find_listed(&run->swap, row_of(run)->uid)->date),
			   buf_slice(&find_listed(&run->swap, run->swap.suspect)->date));
}

static void on_digest(struct replace_run *run)
{
	struct swap *swap = &run->swap;
	struct digest digest = digest_from(buf_slice(&run->answer));

	if (!run->succeeded) {
		run_continue(run, run_fail);
	} else if (swap->suspect == row_of(run)->uid) {
		swap->digest = digest;
		swap->digest_source = DIGEST_FROM_SERVER;
		run_continue(run, find_copy);
	} else if (digest_equal(&digest, &swap->digest) && has_same_date(run)) {
		run_continue(run, confirm);
	} else {
		run_continue(run, find_copy);
	}
}

static void on_downloaded(struct replace_run *run)
{
	if (run->succeeded)
		run_submit(run, JOB_DIGEST, &(struct buf){0}, &run->answer, on_digest);
	else
		run_continue(run, run_fail);
}

static void take_digest(struct replace_run *run, uint32_t uid)
{
	run->swap.suspect = uid;
	run_download(run, uid, on_downloaded);
}

/* COPYUID may be missing or wrong, so any new message of the same size is one too. */
static struct listed *next_suspect(struct replace_run *run)
{
	const struct store_replacement *row = row_of(run);
	uint64_t size = find_listed(&run->swap, row->uid)->size;
	struct listed *best = NULL;

	for (size_t i = 0; i < run->swap.listing.count; i++) {
		struct listed *listed = &run->swap.listing.items[i];

		if (listed->uid >= row->floor && !listed->compared && is_staying(listed) &&
		    (listed->uid == row->copy || (best == NULL && listed->size == size)))
			best = listed;
	}
	return best;
}

/* Returns whether any had been compared. */
static bool forget_comparisons(struct swap *swap)
{
	bool any = false;

	for (size_t i = 0; i < swap->listing.count; i++) {
		any |= swap->listing.items[i].compared;
		swap->listing.items[i].compared = false;
	}
	return any;
}

static void start_over(struct replace_run *run)
{
	run_continue(run, run->succeeded ? trial_start : run_fail);
}

static void on_no_copy(struct replace_run *run)
{
	const struct store_replacement *row = row_of(run);
	bool any_differed = forget_comparisons(&run->swap);

	if (any_differed && run->swap.digest_source == DIGEST_FROM_CACHE) {
		take_digest(run, row->uid);
	} else if (row->stage == STORE_STAGE_COPYING && !run->swap.has_copied) {
		run->swap.ordered = STORE_STAGE_DUE;
		run_record(run, STORE_STAGE_DUE, start_over);
	} else if (row->stage == STORE_STAGE_COPYING && run->swap.is_copy_forbidden) {
		give_up_mailbox(run, run->swap.copy_refusal.text);
	} else if (row->stage == STORE_STAGE_COPYING) {
		run->error = run->swap.copy_refusal;
		run_record(run, run->swap.ordered, run_fail_message);
	} else if (any_differed) {
		give_up_mailbox(run, "the server's copy differs from it, so both stay");
	} else if (row->copy == row->uid) {
		give_up_mailbox(run, "the server takes it for its own copy");
	} else {
		error_set(&run->error, "its copy has been deleted, or the server does not show it");
		run_continue(run, is_overdue(row) ? abandon : run_fail);
	}
}

static void find_copy(struct replace_run *run)
{
	struct listed *suspect = next_suspect(run);

	if (suspect == NULL) {
		run_continue(run, on_no_copy);
	} else if (run->swap.digest_source == DIGEST_NONE) {
		take_digest(run, row_of(run)->uid);
	} else {
		suspect->compared = true;
		take_digest(run, suspect->uid);
	}
}

/* Copying */

static void look_for_copy(struct replace_run *run)
{
	list(run, find_copy);
}

/* RFC 4315 3: uidvalidity, source, target. Returns 0 if it does not name one message. */
static uint32_t read_copyuid(struct slice arguments)
{
	uint64_t uid = 0;
	size_t space = slice_rfind_char(arguments, ' ');

	if (space != SLICE_NONE)
		slice_to_u64(slice_skip(arguments, space + 1), UINT32_MAX, &uid);
	return (uint32_t)uid;
}

/* A refusal is no more believed than a success. */
static void on_copied(struct replace_run *run)
{
	if (run->succeeded) {
		row_of(run)->copy = read_copyuid(slice_trim(buf_slice(&run->answer)));
		run_record(run, STORE_STAGE_COMPARING, look_for_copy);
	} else {
		run->swap.copy_refusal = run->error;
		run->swap.is_copy_forbidden = run->is_forbidden;
		run->succeeded = true;
		run_continue(run, look_for_copy);
	}
}

static void copy(struct replace_run *run)
{
	run->swap.has_copied = true;
	if (run->succeeded)
		run_ask(run, NULL, on_copied, "UID COPY %u %s", row_of(run)->uid,
			buf_cstr(&run->name));
	else
		run_continue(run, run_fail);
}

static void prepare_copy(struct replace_run *run)
{
	struct store_replacement *row = row_of(run);
	uint32_t last = 0;

	for (size_t i = 0; i < run->swap.listing.count; i++)
		last = MAX_OF(last, run->swap.listing.items[i].uid);
	if (!is_staying(find_listed(&run->swap, row->uid)) || last == UINT32_MAX) {
		run->mailbox->replacing.keyless_until =
			replace_time_in(run->mailbox, REPLACE_KEYLESS_INTERVAL);
		run_record(run, STORE_STAGE_NONE, run_next);
		return;
	}
	buf_set(&run->swap.copied_flags, buf_slice(&find_listed(&run->swap, row->uid)->flags));
	*row = (struct store_replacement){.uid = row->uid, .floor = last + 1, .began = time(NULL)};
	run_record(run, STORE_STAGE_COPYING, copy);
}

/* RFC 4314 4: to insert, to keep \Seen and the other flags, to mark and to expunge. */
static bool rights_suffice(struct slice arguments)
{
	struct slice rights = slice_skip(arguments, slice_rfind_char(arguments, ' ') + 1);

	for (const char *right = "iswte"; *right != '\0'; right++) {
		bool is_implied = strchr("te", *right) != NULL &&
				  slice_find_char(rights, 't') == SLICE_NONE &&
				  slice_find_char(rights, 'e') == SLICE_NONE &&
				  slice_find_char(rights, 'd') != SLICE_NONE;

		if (slice_find_char(rights, *right) == SLICE_NONE && !is_implied)
			return false;
	}
	return true;
}

static void on_rights(struct replace_run *run)
{
	run->has_rights_to_check = !run->succeeded;
	if (!run->succeeded || rights_suffice(slice_trim(buf_slice(&run->answer)))) {
		list(run, prepare_copy);
		return;
	}
	pace_set_ability(run->mailbox, STORE_REPLACING_IMPOSSIBLE);
	run_record(run, run->swap.ordered != STORE_STAGE_NONE ? STORE_STAGE_DUE : STORE_STAGE_NONE,
		   run_next);
}

void swap_start(struct replace_run *run)
{
	if (run->has_rights_to_check)
		run_ask(run, NULL, on_rights, "MYRIGHTS %s", buf_cstr(&run->name));
	else
		list(run, prepare_copy);
}

void swap_resume(struct replace_run *run)
{
	const struct store_replacement *row = row_of(run);
	int64_t age = time(NULL) - row->began;

	run->succeeded = true;
	if (row->stage == STORE_STAGE_EXPUNGING)
		run_continue(run, on_confirmed);
	else if (row->stage == STORE_STAGE_COPYING && age >= 0 && age < REPLACE_COPY_GRACE)
		run_sleep(run, (unsigned int)(REPLACE_COPY_GRACE - age), look_for_copy);
	else
		run_continue(run, look_for_copy);
}
