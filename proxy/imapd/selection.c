/* Following the selected mailbox through the server's responses. */
#include "proxy/imapd/selection.h"

#include "proxy/imapd/supply.h"
#include "proxy/upstream/imap_limits.h"

struct selection *selection_new(struct session *session, struct slice name)
{
	struct selection *selection = xcalloc(1, sizeof(*selection));

	selection->session = session;
	buf_add(&selection->name, name);
	return selection;
}

bool selection_is_outdated(const struct selection *selection)
{
	return selection->mailbox != NULL && mailbox_is_stale(selection->mailbox);
}

size_t selection_count_unswept(const struct selection *selection)
{
	const struct imap_range *ranges = selection->expunged.items;
	size_t count = imap_uid_map_count(&selection->map);

	for (size_t i = 0; i < selection->expunged.count; i++)
		count += (size_t)(ranges[i].last - ranges[i].first) + 1;
	return count;
}

void selection_sweep(struct selection *selection)
{
	struct imap_seqset uids = {0};

	imap_seqset_add_ranges(&uids, selection->expunged.items, selection->expunged.count);
	ARRAY_FREE(&selection->expunged);
	if (selection->mailbox != NULL)
		mailbox_forget(selection->mailbox, &uids);
	imap_seqset_free(&uids);
}

void selection_free(struct selection *selection)
{
	if (selection == NULL)
		return;
	supply_free(selection->ahead);
	late_keywords_end(selection);
	selection_sweep(selection);
	mailbox_close(selection->mailbox);
	imap_uid_map_free(&selection->map);
	imap_seqset_free(&selection->saved);
	buf_free(&selection->name);
	free(selection);
}

enum store_result selection_open(struct selection *selection, struct account *account,
				 struct error *error_r)
{
	enum store_result opened;

	if (selection->mailbox != NULL)
		return STORE_FOUND;
	opened = mailbox_open(account, buf_slice(&selection->name), selection->uidvalidity,
			      &selection->mailbox, error_r);
	if (opened == STORE_FOUND)
		late_keywords_watch(selection);
	return opened;
}

static void observe_uidvalidity(struct session *session, uint32_t uidvalidity)
{
	struct selection *selection = session_selection(session);
	struct error ignored;

	if (selection->uidvalidity == uidvalidity)
		return;
	if (session_state(session) == SESSION_SELECTED) {
		session_end(session, "The mailbox has a new UIDVALIDITY; connect again");
		return;
	}
	late_keywords_unwatch(selection);
	mailbox_close(selection->mailbox);
	selection->mailbox = NULL;
	selection->uidvalidity = uidvalidity;
	/* Already now, for the keywords in what QRESYNC reports. SELECT looks again at its end. */
	selection_open(selection, session_account(session), &ignored);
}

static void observe_select_code(struct selection *selection, const struct imap_response *response)
{
	if (slice_is(response->code, "HIGHESTMODSEQ")) {
		slice_to_u64(slice_trim(response->code_arguments), INT64_MAX,
			     &selection->highest_modseq);
	} else if (slice_is(response->code, "NOMODSEQ")) {
		selection->lacks_modseq = true;
	} else if (slice_is(response->code, "CLOSED")) {
		/* RFC 7162 3.2.11: all before it was about the mailbox that is being left. */
		imap_uid_map_free(&selection->map);
		selection->highest_modseq = 0;
	}
}

static void observe_code(struct session *session, const struct imap_response *response)
{
	struct selection *selection = session_selection(session);
	uint64_t number = 0;

	slice_to_u64(slice_trim(response->code_arguments), UINT32_MAX, &number);
	if (slice_is(response->code, "UIDVALIDITY") && number != 0)
		observe_uidvalidity(session, (uint32_t)number);
	else if (slice_is(response->code, "UIDNEXT"))
		selection->uidnext = (uint32_t)number;
	else if (session_state(session) != SESSION_SELECTED)
		observe_select_code(selection, response);
}

static void observe_exists(struct session *session, uint32_t count)
{
	struct imap_uid_map *map = &session_selection(session)->map;

	if (count > IMAP_UPSTREAM_MAX_MESSAGES) {
		session_end(session, "[LIMIT] The mailbox has too many messages");
		return;
	}
	/* During SELECT, an earlier count may have been the previous mailbox's. */
	if (session_state(session) != SESSION_SELECTED && count < imap_uid_map_count(map))
		imap_uid_map_free(map);
	if (session_state(session) == SESSION_SELECTED && count > imap_uid_map_count(map))
		arrivals_note(session, count - imap_uid_map_count(map));
	imap_uid_map_grow(map, count);
}

static void observe_vanished(struct session *session, struct slice arguments)
{
	struct selection *selection = session_selection(session);
	struct imap_seqset uids = {0};

	/* VANISHED (EARLIER) renumbers nothing, and does not parse as a set. */
	if (imap_seqset_parse(slice_trim(arguments), 0, &uids)) {
		imap_uid_map_vanish(&selection->map, &uids);
		for (size_t i = 0;
		     session_state(session) == SESSION_SELECTED && i < uids.ranges.count; i++)
			*ARRAY_PUSH(&selection->expunged) = uids.ranges.items[i];
	}
	imap_seqset_free(&uids);
}

void selection_observe(struct session *session, const struct imap_response *response)
{
	struct selection *selection = session_selection(session);

	if (selection == NULL)
		return;
	if (response->kind == IMAP_RESPONSE_STATUS) {
		observe_code(session, response);
	} else if (slice_is(response->name, "EXISTS")) {
		observe_exists(session, response->number);
	} else if (slice_is(response->name, "EXPUNGE")) {
		uint32_t uid = imap_uid_map_uid(&selection->map, response->number);

		if (uid != 0)
			*ARRAY_PUSH(&selection->expunged) = (struct imap_range){uid, uid};
		imap_uid_map_expunge(&selection->map, response->number);
	} else if (slice_is(response->name, "VANISHED")) {
		observe_vanished(session, response->arguments);
	}
}

uint8_t selection_state(const struct selection *selection, uint32_t uid)
{
	if (selection == NULL || selection->mailbox == NULL)
		return MESSAGE_UNKNOWN;
	return mailbox_state(selection->mailbox, uid);
}

bool selection_resolve(const struct selection *selection, struct slice set, bool by_uid,
		       imap_uids *uids)
{
	const struct imap_uid_map *map = &selection->map;
	uint32_t star = by_uid ? imap_uid_map_last(map) : imap_uid_map_count(map);
	struct imap_seqset numbers = {0};
	bool valid;

	if (slice_is(set, "$")) {
		imap_uid_map_resolve(map, &selection->saved, true, uids);
		return true;
	}
	valid = imap_seqset_parse(set, star, &numbers) &&
		(by_uid ||
		 (star > 0 && numbers.ranges.items[numbers.ranges.count - 1].last <= star));
	if (valid)
		imap_uid_map_resolve(map, &numbers, by_uid, uids);
	imap_seqset_free(&numbers);
	return valid;
}

void selection_write_set(const struct selection *selection, const imap_uids *uids, bool by_uid,
			 struct buf *out)
{
	struct imap_seqset set = {0};

	for (size_t i = 0; i < uids->count; i++)
		imap_uid_map_add_to(&selection->map, uids->items[i], by_uid, &set);
	imap_seqset_write(&set, out);
	imap_seqset_free(&set);
}

bool selection_write_command(const struct selection *selection, const struct imap_command *command,
			     struct slice set, struct slice rest, struct buf *out)
{
	imap_uids uids = {0};
	bool names_some = true;

	buf_printf(out, "%s%.*s ", command->by_uid ? "UID " : "", SLICE_ARG(command->name));
	if (slice_is(set, "$")) {
		selection_resolve(selection, set, true, &uids);
		selection_write_set(selection, &uids, command->by_uid, out);
		names_some = uids.count > 0;
	} else {
		buf_add(out, set);
	}
	buf_add(out, rest);
	ARRAY_FREE(&uids);
	return names_some;
}
