/* Status keywords. The server could forge one, so the whole prefix is reserved. */
#include "proxy/imapd/keywords.h"

#include "proxy/imapd/session.h"
#include "proxy/jobs/state.h"

#define WHEN(status) (1U << (status))

static const struct {
	const char *name;
	unsigned statuses;
} keywords[] = {
	{KEYWORD_PREFIX "Signed", WHEN(VIEW_SIGNED_ONLY) | WHEN(VIEW_SIGNED_AND_ENCRYPTED)},
	{KEYWORD_PREFIX "Encrypted", WHEN(VIEW_ENCRYPTED_ONLY) | WHEN(VIEW_SIGNED_AND_ENCRYPTED)},
	{KEYWORD_PREFIX "SignedHeaders", WHEN(VIEW_SIGNED_HEADERS)},
	{KEYWORD_PREFIX "Undecryptable", WHEN(VIEW_UNDECRYPTABLE)},
};

bool keyword_is_ours(struct slice flag)
{
	return slice_starts_with_nocase(flag, SLICE(KEYWORD_PREFIX));
}

static unsigned shown(const struct session *session, unsigned statuses)
{
	return session_account(session)->user->keywords ? statuses : 0;
}

static void add_flag(struct buf *out, struct slice flag)
{
	if (out->data[out->len - 1] != '(')
		buf_add_char(out, ' ');
	buf_add(out, flag);
}

static void write_list(struct slice flags, unsigned statuses, struct buf *out)
{
	struct imap_scan scan = imap_scan_start(flags);
	struct slice flag;

	buf_add_char(out, '(');
	while (scan.rest.len > 0) {
		if (!imap_scan_flag(&scan, &flag))
			scan.rest = slice_skip(scan.rest, 1);
		else if (!keyword_is_ours(flag))
			add_flag(out, flag);
	}
	for (size_t i = 0; i < COUNT_OF(keywords); i++) {
		if ((keywords[i].statuses & statuses) != 0)
			add_flag(out, slice_of(keywords[i].name));
	}
	buf_add_char(out, ')');
}

void keywords_remove(struct slice flags, struct buf *out)
{
	write_list(flags, 0, out);
}

void keywords_of_message(const struct session *session, struct slice flags, uint8_t state,
			 struct buf *out)
{
	write_list(flags, shown(session, WHEN(message_status(state))), out);
}

void keywords_of_mailbox(const struct session *session, struct slice flags, struct buf *out)
{
	write_list(flags, shown(session, ~0U), out);
}
