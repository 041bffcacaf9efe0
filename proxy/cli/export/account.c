/*
 * Goes through the account's mailboxes, which it only examines. A message is downloaded if neither
 * the target nor the store has it. It needs no feed: that would store a view for each message,
 * stand-ins too, and would bring none of the ordinary ones.
 */
#include "proxy/cli/export/account.h"

#include "proxy/cli/export/inquiry.h"
#include "proxy/cli/export/limits.h"
#include "store/blob.h"
#include "store/view.h"
#include "util/pack.h"

/* Messages that one command asks about. */
#define INQUIRED_AT_ONCE 500

/* How far a mailbox has been exported. All zeroes is not at all. */
struct reach {
	uint32_t uidvalidity;
	uint32_t last_uid;
	bool has_failed;
};

/* The work on one mailbox. */
struct pull {
	struct exporter *exporter;
	struct link *link;
	struct slice name;
	struct reach *reach;
	struct mailbox *mailbox; /* NULL unless the store knows it */
	struct inquiry inquiry;
	struct error interruption; /* once it has a text, messages may have been passed over */
};

/* A pause ends by itself, so the first sign of one is kept. */
static bool goes_on(struct pull *pull)
{
	if (pull->interruption.text[0] == '\0' && pull->link->state != LINK_READY)
		pull->interruption = pull->link->failure;
	return exporter_goes_on(pull->exporter) && pull->link->state == LINK_READY &&
	       pull->interruption.text[0] == '\0' &&
	       !imap_pause_holds(&pull->link->account->remote->pause, &pull->interruption);
}

/* Runs the loop for one step. False if the server owes nothing, or nothing more is wanted of it. */
static bool awaits_answer(struct pull *pull)
{
	exporter_attend(pull->exporter);
	if (!exporter_goes_on(pull->exporter) || pull->link->state != LINK_READY ||
	    !link_is_asking(pull->link))
		return false;
	workplace_step(pull->exporter->workplace);
	return true;
}

static void ask(struct pull *pull, enum inquiry_question question, struct inquired *first,
		size_t count)
{
	if (!goes_on(pull))
		return;
	inquiry_ask(&pull->inquiry, question, first, count);
	while (awaits_answer(pull))
		continue;
}

/* After the server has been asked for this message alone. One that has moved is found later. */
static void give_up(struct pull *pull, struct inquired *message)
{
	const struct link *link = pull->link;
	struct error cause = {EXPORT_TOO_LARGE};

	if (!goes_on(pull))
		return;
	message->is_done = true;
	if (imap_uid_map_seq(&link->map, message->uid) == 0 ||
	    slice_starts_with_nocase(slice_of(link->answer.text), SLICE("[EXPUNGEISSUED]")))
		return;
	if (!message->overflowed)
		error_set(&cause, "the server did not send it (%s)", link->answer.text);
	exporter_leave_out(pull->exporter, &message->letter, cause.text);
}

/* A server that was restored or replaced may have other mail under the same numbers. */
static struct tag place_of(const struct pull *pull, const struct inquired *message)
{
	struct buf signs = {0};
	struct tag place;

	pack_bytes(&signs, slice_of(pull->link->account->user->mailstore));
	pack_bytes(&signs, pull->name);
	pack_u32(&signs, pull->link->uidvalidity);
	pack_u32(&signs, message->uid);
	pack_u64(&signs, (uint64_t)message->letter.date);
	pack_u64(&signs, message->size);
	place = tag_of(buf_slice(&signs));
	buf_free(&signs);
	return place;
}

static void describe(struct pull *pull, struct inquired *messages, size_t count)
{
	ask(pull, INQUIRY_DESCRIBE, messages, count);
	for (struct inquired *message = messages; message < messages + count; message++) {
		if (!message->has_flags || !message->has_date)
			ask(pull, INQUIRY_DESCRIBE, message, 1);
		if (!message->has_flags) {
			give_up(pull, message);
			continue;
		}
		message->letter.place = place_of(pull, message);
		message->is_done = exporter_has_place(pull->exporter, &message->letter);
	}
}

/* A stand-in is never followed: its key may have come since. */
static int64_t view_to_follow(uint8_t state, int64_t view)
{
	return message_status(state) != VIEW_UNDECRYPTABLE ? view : 0;
}

/* Gives the letter the view that clients see, if that is cached and whole; or the original. */
static bool recall_from_store(const struct pull *pull, struct inquired *message)
{
	struct store_user *user = pull->link->account->store_user;
	struct letter *letter = &message->letter;
	const struct mailbox_entry *entry;
	struct buf storage = {0};
	struct store_view view;
	struct error ignored;
	bool recalled = false;

	if (pull->mailbox == NULL || (entry = mailbox_find(pull->mailbox, message->uid))->view == 0)
		return false;
	letter->pinned = view_to_follow(entry->state, entry->view);
	if (store_view_get(user, entry->view, &storage, &view, &ignored) == STORE_FOUND &&
	    (view.source.reported_size == 0 || view.source.reported_size == message->size)) {
		letter->is_view = letter->pinned != 0 && message_is_rendered(entry->state) &&
				  letter_yield_of(view.verdict).reason == VIEW_REASON_NONE &&
				  store_blob_get(user, entry->view, STORE_BLOB_VIEW, 0, SIZE_MAX,
						 &letter->bytes, &ignored) == STORE_FOUND;
		recalled = letter->is_view ||
			   store_blob_get(user, entry->view, STORE_BLOB_ORIGINAL, 0, SIZE_MAX,
					  &letter->bytes, &ignored) == STORE_FOUND;
	}
	if (letter->is_view) {
		letter->grade = GRADE_WHOLE;
		letter->key =
			view.has_source ? tag_from_digest(view.source.digest) : (struct tag){0};
	}
	buf_free(&storage);
	return recalled;
}

/* A message that a client has copied or moved here keeps its view, though it has no place yet. */
static void follow_hint(const struct pull *pull, struct inquired *message)
{
	struct store_glimpse glimpse = {.reported_size = message->size,
					.alias = buf_slice(&message->gmail_id)};
	struct store_view view;
	struct error ignored;

	if (pull->mailbox == NULL || mailbox_state(pull->mailbox, message->uid) != MESSAGE_UNKNOWN)
		return;
	glimpse.opening = digest_of_opening(buf_slice(&message->letter.bytes));
	if (store_view_confirm(pull->link->account->store_user, &pull->mailbox->stored,
			       message->uid, &glimpse, &view, &ignored) == STORE_FOUND)
		message->letter.pinned = view_to_follow(view.state, view.id);
}

static void hand_over(struct pull *pull, struct inquired *message)
{
	message->is_done = true;
	if (message->has_bytes)
		follow_hint(pull, message);
	exporter_add(pull->exporter, &message->letter);
}

/* What the answer lacks is asked for alone: one message may have sunk the rest. */
static void download(struct pull *pull, struct inquired *next, struct inquired *end)
{
	inquiry_ask(&pull->inquiry, INQUIRY_DOWNLOAD, next, (size_t)(end - next));
	while (awaits_answer(pull)) {
		for (; next < end && (next->is_done || next->has_bytes); next++) {
			if (!next->is_done)
				hand_over(pull, next);
		}
	}
	for (; next < end; next++) {
		if (!next->is_done && !next->has_bytes)
			ask(pull, INQUIRY_DOWNLOAD, next, 1);
		if (!next->is_done && next->has_bytes)
			hand_over(pull, next);
		else if (!next->is_done)
			give_up(pull, next);
	}
}

static void pull_inquired(struct pull *pull)
{
	struct inquired *messages = pull->inquiry.messages.items;
	size_t count = pull->inquiry.messages.count;
	uint64_t bytes = 0;
	size_t first = 0;

	describe(pull, messages, count);
	if (goes_on(pull) && link_offers(pull->link, IMAP_CAP_GMAIL))
		ask(pull, INQUIRY_GLIMPSE, messages, count);
	for (size_t i = 0; i < count && goes_on(pull); i++) {
		struct inquired *message = &messages[i];

		if (!message->is_done && (recall_from_store(pull, message) ||
					  exporter_recall(pull->exporter, &message->letter)))
			hand_over(pull, message);
		bytes += message->is_done ? 0 : message->size;
		if (goes_on(pull) && (bytes >= EXPORT_WINDOW || i + 1 == count)) {
			download(pull, messages + first, message + 1);
			first = i + 1;
			bytes = 0;
		}
	}
}

static void pull_messages(struct pull *pull)
{
	const struct imap_uid_map *map = &pull->link->map;
	imap_uids uids = {0};

	for (uint32_t seq = 1; seq <= imap_uid_map_count(map); seq++) {
		if (imap_uid_map_uid(map, seq) > pull->reach->last_uid)
			*ARRAY_PUSH(&uids) = imap_uid_map_uid(map, seq);
	}
	pull->reach->last_uid = MAX_OF(imap_uid_map_last(map), MAX_OF(pull->link->uidnext, 1) - 1);
	pull->exporter->total = uids.count;
	for (size_t next = 0; next < uids.count && goes_on(pull);) {
		inquiry_init(&pull->inquiry, pull->link);
		for (; next < uids.count && pull->inquiry.messages.count < INQUIRED_AT_ONCE;
		     next++) {
			struct inquired *message = ARRAY_PUSH(&pull->inquiry.messages);

			message->uid = uids.items[next];
			message->letter.label = xasprintf("UID %u", message->uid);
			message->letter.position = message->uid;
		}
		pull_inquired(pull);
		inquiry_free(&pull->inquiry);
	}
	ARRAY_FREE(&uids);
}

/* Whether an earlier round has brought all that the examined mailbox holds. */
static bool is_reached(const struct pull *pull)
{
	const struct link *link = pull->link;
	uint32_t last = pull->reach->last_uid;

	return pull->reach->uidvalidity == link->uidvalidity &&
	       ((link->uidnext != 0 && link->uidnext - 1 <= last) ||
		(link->map.unknown == 0 && imap_uid_map_last(&link->map) <= last));
}

/* A search is the shorter answer, but is no help if the mailbox changes meanwhile. */
static bool examine(struct pull *pull, struct error *error_r)
{
	struct workplace *workplace = pull->exporter->workplace;
	struct link *link = pull->link;

	link_select(link, "EXAMINE", pull->name);
	if (!workplace_await_answer(workplace) || !link->succeeded || link->uidvalidity == 0)
		return error_set(error_r, "the server does not open it (%s)",
				 link->succeeded ? "it gave no UIDVALIDITY" : link->answer.text);
	for (unsigned int tries = 0; link->map.unknown > 0 && !is_reached(pull); tries++) {
		if (tries == 4 || !goes_on(pull))
			return error_set(error_r, "the server does not number its messages (%s)",
					 link->answer.text);
		link_ask_uids(link, tries == 0);
		workplace_await_answer(workplace);
	}
	return mailbox_open(link->account, pull->name, link->uidvalidity, &pull->mailbox,
			    error_r) != STORE_FAILED;
}

static void check_window(const struct pull *pull)
{
	const struct link *link = pull->link;
	uint32_t count = imap_uid_map_count(&link->map);
	struct error cause;

	if (!imap_count_may_be_cut(imap_upstream_offers(link->upstream),
				   imap_upstream_limits(link->upstream), count))
		return;
	error_set(
		&cause,
		"the server shows only the newest %u messages, so older mail may be missing; move "
		"some to another mailbox, and export again",
		count);
	export_report_trouble(&pull->exporter->report, cause.text);
}

static void name_folder(struct slice mailbox, char delimiter, struct buf *out)
{
	size_t len;

	if (slice_is(mailbox, "INBOX"))
		return;
	do {
		len = delimiter != '\0' ? slice_find_char(mailbox, delimiter) : SLICE_NONE;
		target_name_add(out, slice_head(mailbox, len));
		mailbox = slice_skip(slice_skip(mailbox, len), 1);
	} while (len != SLICE_NONE);
}

/* `cause` is NULL if the mailbox is open. */
static void fill_folder(struct pull *pull, char delimiter, const struct error *cause)
{
	struct exporter *exporter = pull->exporter;
	struct buf folder = {0};

	name_folder(pull->name, delimiter, &folder);
	exporter_begin(exporter, pull->name, buf_slice(&folder));
	if (cause != NULL) {
		pull->reach->has_failed = true;
		export_report_trouble(&exporter->report, cause->text);
	} else {
		if (pull->reach->uidvalidity != pull->link->uidvalidity) {
			*pull->reach = (struct reach){.uidvalidity = pull->link->uidvalidity};
			check_window(pull);
		}
		pull_messages(pull);
	}
	exporter_end(exporter);
	buf_free(&folder);
}

static void export_mailbox(struct exporter *exporter, struct slice name, char delimiter,
			   struct reach *reach)
{
	struct pull pull = {.exporter = exporter,
			    .link = exporter->workplace->link,
			    .name = name,
			    .reach = reach};
	struct error error;
	bool is_open = goes_on(&pull) && examine(&pull, &error);

	if (goes_on(&pull) && !(is_open && is_reached(&pull)))
		fill_folder(&pull, delimiter, is_open ? NULL : &error);
	if (exporter_goes_on(exporter))
		exporter->failure = pull.interruption;
	mailbox_close(pull.mailbox);
}

struct reaches {
	ARRAY(struct reach *) all;
	struct tag_table by_name;
};

static void make_round(struct exporter *exporter, const struct listing *listing,
		       struct reaches *reaches)
{
	for (size_t i = 0; i < listing->names.count && exporter_goes_on(exporter); i++) {
		struct slice name = buf_slice(&listing->names.items[i]);
		struct reach *reach = tag_table_get(&reaches->by_name, tag_of(name));

		if (reach == NULL) {
			reach = *ARRAY_PUSH(&reaches->all) = xcalloc(1, sizeof(*reach));
			tag_table_put(&reaches->by_name, tag_of(name), reach);
		}
		if (!reach->has_failed)
			export_mailbox(exporter, name, listing->delimiter, reach);
	}
}

/*
 * The first round may take hours, while mail arrives, is filed, or gets a new UID from the proxy.
 * The second takes what has come to each mailbox since.
 */
void export_account(struct exporter *exporter, const command_values *names, struct listing *listing)
{
	struct workplace *workplace = exporter->workplace;
	struct reaches reaches = {0};
	struct error error;

	make_round(exporter, listing, &reaches);
	listing_free(listing);
	if (exporter_goes_on(exporter) &&
	    export_list_mailboxes(workplace, names, listing, &exporter->failure))
		make_round(exporter, listing, &reaches);
	if (listing->left_out > 0) {
		error_set(
			&error,
			"%zu mailboxes are left out: there are too many, or their names are too long",
			listing->left_out);
		export_report_missed(&exporter->report, error.text);
	}
	for (size_t i = 0; i < reaches.all.count; i++)
		free(reaches.all.items[i]);
	ARRAY_FREE(&reaches.all);
	tag_table_free(&reaches.by_name);
}

static bool is_named(const struct buf *mailbox, const char *name)
{
	return slice_equal(buf_slice(mailbox), slice_of(name)) ||
	       (slice_is(buf_slice(mailbox), "INBOX") && slice_is(slice_of(name), "INBOX"));
}

static bool choose_mailboxes(struct listing *listing, const command_values *names,
			     struct error *error_r)
{
	struct buf *mailboxes = listing->names.items;
	size_t chosen = 0;

	for (size_t i = 0; i < names->count; i++) {
		size_t at = 0;

		while (at < listing->names.count && !is_named(&mailboxes[at], names->items[i]))
			at++;
		if (at == listing->names.count)
			return error_set(
				error_r,
				"the server lists no mailbox named \"%s\"; check the spelling, "
				"or name none to export all",
				names->items[i]);
		if (at >= chosen) {
			struct buf mailbox = mailboxes[at];

			mailboxes[at] = mailboxes[chosen];
			mailboxes[chosen++] = mailbox;
		}
	}
	if (chosen > 0)
		listing->left_out = 0;
	while (chosen > 0 && listing->names.count > chosen)
		buf_free(&mailboxes[--listing->names.count]);
	return true;
}

/* Every account has an INBOX, whether or not the server lists it. If it does, that is the first. */
bool export_list_mailboxes(struct workplace *workplace, const command_values *names,
			   struct listing *listing, struct error *error_r)
{
	if (workplace->link->state != LINK_READY)
		return error_set(error_r, "%s", workplace->link->failure.text);
	if (!workplace_list(workplace, listing, error_r))
		return false;
	if (listing->names.count == 0 || !slice_is(buf_slice(listing->names.items), "INBOX"))
		buf_add_str(ARRAY_PUSH(&listing->names), "INBOX");
	return choose_mailboxes(listing, names, error_r);
}
