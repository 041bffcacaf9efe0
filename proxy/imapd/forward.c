/* The allow-list of untagged responses, and the few that are rewritten. */
#include "proxy/imapd/forward.h"

#include "imap/mailbox_name.h"
#include "imap/write.h"
#include "proxy/imapd/keywords.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/session_parts.h"
#include "proxy/imapd/uidvalidity.h"

/* Each appends what follows "* ", or returns false to drop the response. */

static bool write_as_is(struct session *session, const struct imap_response *response,
			struct buf *out)
{
	(void)session;
	buf_add(out, slice_skip(response->whole, 2));
	return true;
}

static bool write_capability(struct session *session, const struct imap_response *response,
			     struct buf *out)
{
	(void)response;
	reply_capabilities(session, out);
	return true;
}

static bool write_enabled(struct session *session, const struct imap_response *response,
			  struct buf *out)
{
	session_enable(session, imap_capability_parse(response->arguments));
	buf_add_str(out, "ENABLED");
	imap_capability_filter_enable(response->arguments, out);
	return true;
}

static bool write_list(struct session *session, const struct imap_response *response,
		       struct buf *out)
{
	roles_take(&session_account(session)->roles, response, session_speaks_utf8(session));
	return write_as_is(session, response, out);
}

static bool write_flags(struct session *session, const struct imap_response *response,
			struct buf *out)
{
	buf_add_str(out, "FLAGS ");
	keywords_of_mailbox(session, response->arguments, out);
	return true;
}

/* RFC 4731 3.1: the result names its command by the tag, which is ours. */
static bool write_esearch(struct session *session, const struct imap_response *response,
			  struct buf *out)
{
	struct imap_scan scan = imap_scan_start(response->arguments);
	struct buf scratch = {0};
	struct slice tag;

	if (!imap_scan_char(&scan, '('))
		return write_as_is(session, response, out);
	if (imap_scan_word(&scan, "TAG") && imap_scan_space(&scan) &&
	    imap_scan_astring(&scan, &scratch, &tag))
		tag = imap_upstream_label(session_upstream(session), tag);
	else
		tag = SLICE("");
	buf_free(&scratch);
	buf_add_str(out, "ESEARCH (TAG ");
	imap_write_string(out, tag);
	buf_add(out, scan.rest);
	return tag.len > 0;
}

static bool write_status(struct session *session, const struct imap_response *response,
			 struct buf *out)
{
	struct imap_scan scan = imap_scan_start(response->arguments);
	struct buf name = {0};
	struct slice value;
	uint64_t number;
	uint32_t uidvalidity;
	bool shown = imap_scan_mailbox(&scan, session_speaks_utf8(session), &name);

	if (shown && imap_item_find(slice_trim(scan.rest), SLICE("UIDVALIDITY"), &value) &&
	    slice_to_u64(value, UINT32_MAX, &number)) {
		size_t start = (size_t)(value.data - response->arguments.data);

		uidvalidity = (uint32_t)number;
		shown = uidvalidity_to_client(session, buf_slice(&name), &uidvalidity);
		buf_add_str(out, "STATUS ");
		buf_add(out, slice_head(response->arguments, start));
		buf_add_u64(out, uidvalidity);
		buf_add(out, slice_skip(response->arguments, start + value.len));
	} else {
		write_as_is(session, response, out);
	}
	buf_free(&name);
	return shown;
}

static const struct {
	const char *name;
	bool (*write)(struct session *session, const struct imap_response *response,
		      struct buf *out);
} known[] = {
	{"EXISTS", write_as_is},     {"EXPUNGE", write_as_is},	 {"RECENT", write_as_is},
	{"VANISHED", write_as_is},   {"FLAGS", write_flags},	 {"LIST", write_list},
	{"LSUB", write_as_is},	     {"XLIST", write_list},	 {"STATUS", write_status},
	{"SEARCH", write_as_is},     {"ESEARCH", write_esearch}, {"SORT", write_as_is},
	{"THREAD", write_as_is},     {"ENABLED", write_enabled}, {"CAPABILITY", write_capability},
	{"NAMESPACE", write_as_is},  {"ID", write_as_is},	 {"QUOTA", write_as_is},
	{"QUOTAROOT", write_as_is},  {"ACL", write_as_is},	 {"MYRIGHTS", write_as_is},
	{"LISTRIGHTS", write_as_is},
};

static bool translate(struct session *session, const struct imap_response *response,
		      struct buf *out)
{
	if (response->kind == IMAP_RESPONSE_STATUS) {
		reply_translate_status(session, response, out);
		return true;
	}
	for (size_t i = 0; i < COUNT_OF(known); i++) {
		if (slice_is(response->name, known[i].name))
			return known[i].write(session, response, out);
	}
	return false;
}

void forward_untagged(struct session *session, const struct imap_response *response)
{
	struct buf text = {0};

	if (translate(session, response, &text))
		reply_result(session, SLICE("*"), buf_slice(&text));
	buf_free(&text);
}

void forward_item(const struct session *session, const struct imap_item *item, uint32_t uid,
		  uint8_t state, struct buf *out)
{
	buf_add(out, item->label);
	buf_add_char(out, ' ');
	if (slice_is(item->label, "FLAGS")) {
		keywords_of_message(session, item->value, state, out);
		late_keywords_shown(session_selection(session), uid, state);
	} else {
		buf_add(out, item->value);
	}
}

/* Passes on the items whose labels are among `only` or, with NULL, all that are no content. */
static void forward_items(struct session *session, const struct imap_response *response,
			  const char *const *only)
{
	struct selection *selection = session_selection(session);
	uint32_t uid = imap_uid_map_uid(&selection->map, response->number);
	uint8_t state = selection_state(selection, uid);
	struct imap_scan scan = imap_scan_start(response->arguments);
	struct buf *out = reply_output(session);
	struct imap_item item;
	bool begun = false;

	while (imap_item_next(&scan, &item)) {
		if (only != NULL ? !slice_is_one_of(item.label, only)
				 : imap_label_is_content(item.label))
			continue;
		if (!begun) {
			buf_add(out, SLICE("* "));
			buf_add_u64(out, response->number);
		}
		buf_add(out, begun ? SLICE(" ") : SLICE(" FETCH ("));
		begun = true;
		/* Only the UID that the map has checked. */
		if (slice_is(item.label, "UID")) {
			buf_add(out, SLICE("UID "));
			buf_add_u64(out, uid);
		} else {
			forward_item(session, &item, uid, state, out);
		}
	}
	if (begun)
		buf_add(out, SLICE(")\r\n"));
}

void forward_fetch(struct session *session, const struct imap_response *response)
{
	forward_items(session, response, NULL);
}

/* Thunderbird takes an INTERNALDATE that it has not asked for as a new, empty header. */
void forward_flag_change(struct session *session, const struct imap_response *response)
{
	static const char *const news[] = {"UID", "FLAGS", "MODSEQ", "X-GM-LABELS", NULL};
	struct imap_scan scan = imap_scan_start(response->arguments);
	struct imap_item item;

	while (imap_item_next(&scan, &item)) {
		if (slice_is(item.label, "FLAGS") || slice_is(item.label, "X-GM-LABELS")) {
			forward_items(session, response, news);
			return;
		}
	}
}
