/* What a command's result says of the server, and the result that the owner gets in its place. */
#include "proxy/upstream/imap_private.h"

#include "proxy/upstream/refusal.h"
#include "util/log.h"

/* How much of a command a refusal might repeat. */
#define ECHOED_SIZE 1024

struct imap_upstream_purpose imap_upstream_purpose_of(struct slice command)
{
	struct imap_scan scan = imap_scan_start(command);

	imap_scan_word(&scan, "UID");
	imap_scan_space(&scan);
	if (imap_scan_word(&scan, "FETCH"))
		return (struct imap_upstream_purpose){.only_reads = true};
	return (struct imap_upstream_purpose){
		.only_reads = imap_scan_word(&scan, "SEARCH"),
		.may_be_echoed = refusal_is_throttling(slice_head(command, ECHOED_SIZE)),
		.takes_leave = slice_is(command, "LOGOUT"),
	};
}

static void begin_pause(struct imap_upstream *upstream, struct slice said)
{
	struct imap_pause *pause = upstream->settings.pause;
	struct error cause;

	if (pause == NULL)
		return;
	bool is_news = !imap_pause_holds(pause, &cause);

	imap_pause_begin(pause, said);
	if (is_news && imap_pause_holds(pause, &cause))
		log_warning("user %s: %s", upstream->user, cause.text);
}

/* For a command that stores something, OVERQUOTA means that the mailbox is full (RFC 9208 4.3). */
static bool refuses_account(const struct imap_response *response,
			    struct imap_upstream_purpose purpose)
{
	if (slice_is(response->code, "THROTTLED") ||
	    (purpose.only_reads && slice_is(response->code, "OVERQUOTA")))
		return true;
	return !purpose.may_be_echoed && refusal_is_throttling(response->arguments);
}

/* RFC 9738 3.1: the code names the limit, which may not have been announced. */
static bool is_cut_short(struct imap_upstream *upstream, const struct imap_response *response)
{
	struct imap_scan scan = imap_scan_start(response->code_arguments);
	uint32_t limit;

	if (!slice_is(response->code, "MESSAGELIMIT"))
		return false;
	if (imap_scan_u32(&scan, &limit) && limit > 0)
		upstream->limits.messages = MIN_OF(upstream->limits.messages, limit);
	return true;
}

void imap_upstream_see_status(struct imap_upstream *upstream, const struct imap_response *status)
{
	upstream->input.cut_short |= is_cut_short(upstream, status);
	if (slice_is(status->name, "BYE") && upstream->state == IMAP_STATE_READY &&
	    refuses_account(status, (struct imap_upstream_purpose){.only_reads = true}))
		begin_pause(upstream, status->arguments);
}

bool imap_upstream_refuse_if_paused(struct imap_upstream *upstream, struct buf *out)
{
	struct error cause;

	if (upstream->state != IMAP_STATE_READY ||
	    !imap_pause_holds(upstream->settings.pause, &cause))
		return false;
	buf_printf(out, "NO [UNAVAILABLE] %s", cause.text);
	return true;
}

/* Anyone can make a server refuse a login, so only a wait that it names counts for all. */
static bool is_throttled(const struct imap_upstream *upstream, const struct imap_response *result,
			 struct imap_upstream_purpose purpose)
{
	if (imap_response_is_ok(result))
		return false;
	if (upstream->state < IMAP_STATE_READY)
		return refuses_account(result, purpose) && refusal_wait(result->arguments) > 0;
	return refuses_account(result, purpose);
}

bool imap_upstream_amend_result(struct imap_upstream *upstream, const struct imap_response *result,
				struct imap_upstream_purpose purpose, struct buf *out)
{
	bool cut_short = is_cut_short(upstream, result) || upstream->input.cut_short;
	bool discarded = upstream->input.discarded && purpose.only_reads;

	upstream->input.cut_short = upstream->input.discarded = false;
	if (is_throttled(upstream, result, purpose)) {
		begin_pause(upstream, result->arguments);
		return imap_upstream_refuse_if_paused(upstream, out);
	}
	if (!imap_response_is_ok(result))
		return false;
	if (cut_short)
		buf_printf(out,
			   "NO [LIMIT] The server has done this for only %u of the messages (its "
			   "MESSAGELIMIT); try again",
			   upstream->limits.messages);
	else if (discarded)
		buf_add_str(out, "NO [SERVERBUG] The server's answer about a message is malformed");
	return cut_short || discarded;
}
