/* Output, and status responses (RFC 9051 7.1). Codes that tell of the stored form are rewritten. */
#include "proxy/imapd/reply.h"

#include "proxy/imapd/keywords.h"
#include "proxy/imapd/selection.h"
#include "proxy/imapd/session_parts.h"
#include "proxy/imapd/task.h"
#include "proxy/imapd/uidvalidity.h"
#include "proxy/net/sasl.h"

struct buf *reply_output(struct session *session)
{
	return conn_output(session_conn(session));
}

void reply_bytes(struct session *session, struct slice bytes)
{
	conn_write(session_conn(session), bytes);
}

/* Some clients take any line that ends so for the announcement of a literal. */
static void close_text(struct buf *out)
{
	if (slice_ends_with(buf_slice(out), SLICE("}")))
		buf_add_char(out, '.');
}

void reply_format(struct buf *out, const char *format, va_list args)
{
	size_t start = out->len;

	buf_vprintf(out, format, args);
	for (size_t i = start; i < out->len; i++) {
		if ((unsigned char)out->data[i] < ' ' || (unsigned char)out->data[i] >= 0x7f)
			out->data[i] = '?';
	}
	close_text(out);
}

void reply_line(struct session *session, const char *format, ...)
{
	struct buf *out = reply_output(session);
	va_list args;

	va_start(args, format);
	reply_format(out, format, args);
	va_end(args);
	buf_add(out, SLICE("\r\n"));
}

void reply_result(struct session *session, struct slice tag, struct slice result)
{
	struct buf *out = reply_output(session);

	buf_add(out, tag.len > 0 ? tag : SLICE("*"));
	buf_add_char(out, ' ');
	buf_add(out, result);
	buf_add(out, SLICE("\r\n"));
}

void reply_capabilities(const struct session *session, struct buf *out)
{
	buf_add_str(out, "CAPABILITY");
	if (session_state(session) != SESSION_NOT_AUTHENTICATED) {
		imap_capability_filter(imap_upstream_capabilities(session_upstream(session)), out);
		return;
	}
	/* Which server it will be depends on who logs in: these the proxy can honour by itself. */
	buf_add_str(out, " IMAP4rev1 LITERAL+ SASL-IR ID ENABLE");
	if (!session_is_tls(session))
		buf_add_str(out, " STARTTLS");
	if (!session_may_log_in(session)) {
		buf_add_str(out, " LOGINDISABLED");
		return;
	}
	for (int i = 0; i < SASL_MECHANISM_COUNT; i++)
		buf_printf(out, " AUTH=%s", sasl_mechanism_name(i));
}

/* Each appends a code without its brackets, or returns false to leave the code out. */

static bool write_capability(struct session *session, const struct imap_response *response,
			     struct buf *out)
{
	(void)response;
	reply_capabilities(session, out);
	return true;
}

static bool write_permanent_flags(struct session *session, const struct imap_response *response,
				  struct buf *out)
{
	(void)session;
	buf_add_str(out, "PERMANENTFLAGS ");
	keywords_remove(response->code_arguments, out);
	return true;
}

static bool write_uidvalidity(struct session *session, const struct imap_response *response,
			      struct buf *out)
{
	const struct selection *selection = session_selection(session);
	uint32_t uidvalidity = selection != NULL ? selection->uidvalidity : 0;

	(void)response;
	if (uidvalidity == 0 ||
	    !uidvalidity_to_client(session, buf_slice(&selection->name), &uidvalidity))
		return false;
	buf_printf(out, "UIDVALIDITY %u",
		   selection->mailbox != NULL ? mailbox_uidvalidity(selection->mailbox)
					      : uidvalidity);
	return true;
}

/* RFC 4315 3: both codes begin with the UIDVALIDITY of the mailbox that the messages went to. */
static bool write_new_uids(struct session *session, const struct imap_response *response,
			   struct buf *out)
{
	struct imap_scan scan = imap_scan_start(response->code_arguments);
	const struct task *task = session_task(session);
	uint32_t uidvalidity;

	/* Exchange may name no UIDs, which strict clients cannot parse. */
	if (task == NULL || !imap_scan_u32(&scan, &uidvalidity) || imap_scan_at_end(&scan) ||
	    !uidvalidity_to_client(session, buf_slice(&task->target), &uidvalidity))
		return false;
	buf_printf(out, "%.*s %u", SLICE_ARG(response->code), uidvalidity);
	buf_add_printable(out, scan.rest);
	return true;
}

static const struct {
	const char *name;
	bool (*write)(struct session *session, const struct imap_response *response,
		      struct buf *out);
} codes[] = {
	{"CAPABILITY", write_capability},   {"PERMANENTFLAGS", write_permanent_flags},
	{"UIDVALIDITY", write_uidvalidity}, {"APPENDUID", write_new_uids},
	{"COPYUID", write_new_uids},
};

void reply_translate_status(struct session *session, const struct imap_response *response,
			    struct buf *out)
{
	struct slice text = response->arguments;

	buf_add(out, response->name);
	buf_add_char(out, ' ');
	for (size_t i = 0; i < COUNT_OF(codes); i++) {
		size_t start = out->len;

		if (!slice_is(response->code, codes[i].name))
			continue;
		buf_add_char(out, '[');
		if (codes[i].write(session, response, out))
			buf_add_str(out, "] ");
		else
			buf_truncate(out, start);
		/* With the code gone, the text must not pass for one. */
		text = slice_starts_with(response->text, SLICE("[")) ? SLICE("") : response->text;
	}
	buf_add_printable(out, text.len > 0 ? text : SLICE("Done"));
	close_text(out);
}
