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
	size_t held; /* bytes of decoded bulk */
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
		forward_item(source->session, &item, source->message->state, text);
	}
}

static const char *cut_section(struct answer *answer, const struct source *source,
			       const struct imap_fetch_item *item, struct slice *data_r)
{
	const struct loaded *message = source->message;
	enum imap_section_result result;
	struct imap_byte_range range;

	if ((item->needs & IMAP_NEED_VIEW) == 0) {
		*data_r = imap_section_from_header(&item->section, source->listing.header,
						   &answer->scratch);
		return NULL;
	}
	range = imap_section_range(&item->section, source->structure.index);
	result = imap_section_from_range(
		&item->section, source->structure.index,
		slice_sub(message->view, range.offset - message->view_offset, range.len),
		&answer->scratch, data_r);
	return result == IMAP_SECTION_OK ? NULL : imap_section_failure(result);
}

static const char *add_section(struct answer *answer, struct source *source,
			       const struct imap_fetch_item *item)
{
	struct slice data;
	const char *failure = cut_section(answer, source, item, &data);

	if (failure != NULL)
		return failure;
	if (item->kind == IMAP_FETCH_BINARY_SIZE) {
		add_number(&answer->text, buf_slice(&item->label), data.len);
		return NULL;
	}
	separate(&answer->text);
	imap_fetch_item_announce(&answer->text, item, data);
	if (data.len < STEP) {
		buf_add(&answer->text, data);
	} else {
		source->held += answer->scratch.len;
		*ARRAY_PUSH(&answer->bulk) =
			(struct answer_bulk){answer->text.len, data, buf_take(&answer->scratch)};
	}
	return source->held + answer->text.len > SESSION_MAX_DECODED
		       ? "[LIMIT] Too much to decode at once; ask for fewer sections"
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

static void reset(struct answer *answer)
{
	for (size_t i = 0; i < answer->bulk.count; i++)
		buf_free(&answer->bulk.items[i].decoded);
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
	const char *failure = NULL;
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
	if (failure != NULL)
		reset(answer);
	return failure;
}

bool answer_send(struct answer *answer, struct session *session)
{
	struct slice text = buf_slice(&answer->text);

	for (; answer->bulk_sent < answer->bulk.count; answer->bulk_sent++) {
		struct answer_bulk *bulk = &answer->bulk.items[answer->bulk_sent];

		session_set_writer(session, WRITER_TASK);
		reply_bytes(session, slice_skip(slice_head(text, bulk->offset), answer->text_sent));
		answer->text_sent = bulk->offset;
		for (; bulk->data.len > 0; bulk->data = slice_skip(bulk->data, STEP)) {
			if (!session_may_write(session, WRITER_TASK))
				return false;
			reply_bytes(session, slice_head(bulk->data, STEP));
		}
	}
	reply_bytes(session, slice_skip(text, answer->text_sent));
	session_set_writer(session, WRITER_ANYONE);
	reset(answer);
	return true;
}

void answer_free(struct answer *answer)
{
	reset(answer);
	ARRAY_FREE(&answer->bulk);
	buf_free(&answer->text);
	buf_free(&answer->scratch);
}
