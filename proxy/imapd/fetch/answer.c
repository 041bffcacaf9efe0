/* Writing FETCH responses from summaries and views. Nothing here parses mail: it slices bytes. */
#include "proxy/imapd/fetch/answer.h"

#include "proxy/imapd/forward.h"
#include "proxy/imapd/limits.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/jobs/summary.h"

/* Data goes to the connection in such steps, and anything smaller is part of the text. */
#define STEP (64 * KIB)

struct source {
	const struct session *session;
	const struct loaded *message;
	struct slice served;
	struct summary_listing listing;
	struct summary_structure structure;
	size_t next_section;
};

static void separate(struct buf *text)
{
	if (text->data[text->len - 1] != '(')
		buf_add_char(text, ' ');
}

static void add_value(struct buf *text, const struct imap_fetch_item *item, struct slice value)
{
	separate(text);
	buf_add(text, buf_slice(&item->label));
	buf_add_char(text, ' ');
	buf_add(text, value);
}

static void add_number(struct buf *text, struct slice label, uint64_t number)
{
	separate(text);
	buf_add(text, label);
	buf_add_char(text, ' ');
	buf_add_u64(text, number);
}

static void add_served(struct buf *text, const struct source *source, struct slice label)
{
	struct imap_item item = {.label = label};

	if (slice_is(label, "UID")) {
		add_number(text, label, source->message->uid);
	} else if (imap_item_find(source->served, label, &item.value)) {
		separate(text);
		forward_item(source->session, &item, source->message->uid, source->message->state,
			     text);
	}
}

static const char *add_section(struct answer *answer, struct source *source,
			       const struct imap_fetch_item *item)
{
	bool of_view = (item->needs & IMAP_NEED_VIEW) != 0;
	struct slice data =
		of_view ? answer->sections.done.items[source->next_section++].data
			: imap_section_from_header(&item->section, source->listing.header,
						   &answer->scratch);

	if (item->kind == IMAP_FETCH_BINARY_SIZE) {
		add_number(&answer->text, buf_slice(&item->label), data.len);
		return NULL;
	}
	separate(&answer->text);
	imap_fetch_item_announce(&answer->text, item, data);
	if (of_view && data.len >= STEP)
		*ARRAY_PUSH(&answer->bulk) = (struct answer_bulk){answer->text.len, data};
	else
		buf_add(&answer->text, data);
	return answer->sections.held + answer->text.len > SESSION_MAX_DECODED
		       ? SESSION_TOO_MUCH_DECODED
		       : NULL;
}

static const char *add_item(struct answer *answer, struct source *source,
			    const struct imap_fetch_item *item)
{
	struct buf *text = &answer->text;

	switch (item->kind) {
	case IMAP_FETCH_SERVER:
		add_served(text, source, buf_slice(&item->label));
		break;
	case IMAP_FETCH_SIZE:
		add_number(text, buf_slice(&item->label), source->listing.size);
		break;
	case IMAP_FETCH_ENVELOPE:
		add_value(text, item, source->structure.envelope);
		break;
	case IMAP_FETCH_BODY:
		add_value(text, item, source->structure.body);
		break;
	case IMAP_FETCH_BODYSTRUCTURE:
		add_value(text, item, source->structure.bodystructure);
		break;
	case IMAP_FETCH_PREVIEW:
		add_value(text, item, source->structure.preview);
		break;
	case IMAP_FETCH_SECTION:
	case IMAP_FETCH_BINARY_SIZE:
		return add_section(answer, source, item);
	}
	return NULL;
}

static bool is_asked_for(const struct imap_fetch_items *items, struct slice label)
{
	for (size_t i = 0; i < items->all.count; i++) {
		if (slice_equal_nocase(buf_slice(&items->all.items[i].label), label))
			return true;
	}
	return false;
}

/* Clients expect to know the UID, the flags and the size by the time the first literal begins. */
static bool comes_first(const struct imap_fetch_item *item)
{
	return item->kind == IMAP_FETCH_SERVER || item->kind == IMAP_FETCH_SIZE;
}

void answer_clear(struct answer *answer)
{
	sections_clear(&answer->sections);
	answer->bulk.count = answer->bulk_sent = answer->text_sent = 0;
	buf_clear(&answer->text);
}

const char *answer_make(struct answer *answer, const struct task *task,
			const struct imap_fetch_items *items, const struct loaded *message,
			struct slice served)
{
	/* What the server adds unasked when a FETCH sets \Seen, or another client changes flags. */
	static const struct slice volunteered[] = {SLICE_INIT("FLAGS"), SLICE_INIT("MODSEQ"),
						   SLICE_INIT("X-GM-LABELS")};
	struct source source = {.session = task->session, .message = message, .served = served};
	struct buf *text = &answer->text;
	const char *failure = answer->sections.failure;
	struct slice value;

	summary_listing_read(message->columns[STORE_LISTING], &source.listing);
	summary_structure_read(message->columns[STORE_STRUCTURE], &source.structure);
	buf_add(text, SLICE("* "));
	buf_add_u64(text, imap_uid_map_seq(&task_selection(task)->map, message->uid));
	buf_add(text, SLICE(" FETCH ("));
	/* RFC 7162 3.2.4: under QRESYNC a flag change has to name the UID. */
	if ((task->command->parsed.by_uid ||
	     (session_has_enabled(task->session, IMAP_CAP_QRESYNC) &&
	      !is_asked_for(items, SLICE("FLAGS")) &&
	      imap_item_find(served, SLICE("FLAGS"), &value))) &&
	    !is_asked_for(items, SLICE("UID")))
		add_served(text, &source, SLICE("UID"));
	for (size_t i = 0; i < items->all.count; i++) {
		if (comes_first(&items->all.items[i]))
			add_item(answer, &source, &items->all.items[i]);
	}
	for (size_t i = 0; i < COUNT_OF(volunteered); i++) {
		if (slice_find_char(served, volunteered[i].data[0]) != SLICE_NONE &&
		    !is_asked_for(items, volunteered[i]))
			add_served(text, &source, volunteered[i]);
	}
	for (size_t i = 0; failure == NULL && i < items->all.count; i++) {
		if (!comes_first(&items->all.items[i]))
			failure = add_item(answer, &source, &items->all.items[i]);
	}
	buf_add(text, SLICE(")\r\n"));
	return failure;
}

bool answer_send(struct answer *answer, struct session *session)
{
	struct slice text = buf_slice(&answer->text);

	for (; answer->bulk_sent < answer->bulk.count; answer->bulk_sent++) {
		struct answer_bulk *bulk = &answer->bulk.items[answer->bulk_sent];

		session_set_speaker(session, SPEAKER_TASK);
		reply_bytes(session, slice_skip(slice_head(text, bulk->offset), answer->text_sent));
		answer->text_sent = bulk->offset;
		for (; bulk->data.len > 0; bulk->data = slice_skip(bulk->data, STEP)) {
			if (!session_may_write(session, SPEAKER_TASK))
				return false;
			reply_bytes(session, slice_head(bulk->data, STEP));
		}
	}
	reply_bytes(session, slice_skip(text, answer->text_sent));
	session_set_speaker(session, SPEAKER_ANYONE);
	answer_clear(answer);
	return true;
}

void answer_free(struct answer *answer)
{
	sections_free(&answer->sections);
	ARRAY_FREE(&answer->bulk);
	buf_free(&answer->text);
	buf_free(&answer->scratch);
}
