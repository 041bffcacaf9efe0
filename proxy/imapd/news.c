/* Giving the server its chance to report news. RFC 9051 7.5.1: expunges only to a UID command. */
#include "proxy/imapd/news.h"

#include "proxy/imapd/forward.h"
#include "proxy/imapd/reply.h"
#include "proxy/imapd/selection.h"

void news_see_command(struct news *news, struct slice text, bool by_uid)
{
	news->asked |=
		!by_uid || slice_starts_with_nocase(text, SLICE("UID ")) || slice_is(text, "NOOP");
}

void news_see_result(struct news *news, const struct imap_response *result)
{
	uint64_t modseq;

	if (slice_is(result->code, "HIGHESTMODSEQ") &&
	    slice_to_u64(slice_trim(result->code_arguments), INT64_MAX, &modseq))
		news->highest_modseq = modseq;
}

void news_write_command(const struct session *session, bool by_uid, struct buf *text)
{
	uint32_t count = imap_uid_map_count(&session_selection(session)->map);

	if (by_uid)
		buf_add_str(text, "NOOP");
	else if (count > 0)
		buf_printf(text, "FETCH %u (UID)", count);
	else
		buf_add_str(text, "SEARCH ALL");
}

/* RFC 7162 6: without it, a client would count expunges that are being held back as seen. */
void news_conclude(struct news *news, struct session *session)
{
	if (news->highest_modseq != 0)
		reply_line(session, "* OK [HIGHESTMODSEQ %llu] Highest",
			   (unsigned long long)news->highest_modseq);
	news->highest_modseq = 0;
}

bool news_take_answer(struct session *session, const struct imap_response *response)
{
	if (!slice_is(response->name, "FETCH"))
		return slice_is(response->name, "SEARCH") || slice_is(response->name, "ESEARCH");
	forward_flag_change(session, response);
	return true;
}
