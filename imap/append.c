/* Reading and writing the messages of an APPEND command. */
#include "imap/append.h"

#include "imap/write.h"

static struct slice scanned_since(struct slice start, const struct imap_scan *scan)
{
	return slice_head(start, start.len - scan->rest.len);
}

static bool scan_flags(struct imap_scan *scan, struct slice *flags_r)
{
	struct slice start = scan->rest;
	struct slice flag;

	if (!imap_scan_char(scan, '('))
		return true;
	while (imap_scan_space(scan) || imap_scan_flag(scan, &flag))
		continue;
	if (!imap_scan_char(scan, ')'))
		return false;
	*flags_r = scanned_since(start, scan);
	return imap_scan_space(scan);
}

static bool scan_date(struct imap_scan *scan, struct slice *date_r)
{
	if (imap_scan_peek(scan) != '"')
		return true;
	return imap_scan_value(scan, date_r) && imap_scan_space(scan);
}

bool imap_append_scan(struct imap_scan *scan, struct imap_append_message *message_r)
{
	*message_r = (struct imap_append_message){0};
	if (!imap_scan_space(scan) || !scan_flags(scan, &message_r->flags) ||
	    !scan_date(scan, &message_r->date))
		return false;
	message_r->utf8 = imap_scan_word(scan, "UTF8");
	if (message_r->utf8 && !(imap_scan_space(scan) && imap_scan_char(scan, '(')))
		return false;
	message_r->binary = imap_scan_peek(scan) == '~';
	return imap_scan_literal(scan, &message_r->content) &&
	       (!message_r->utf8 || imap_scan_char(scan, ')'));
}

bool imap_append_has_flag(const struct imap_append_message *message, const char *flag)
{
	struct slice rest = slice_sub(message->flags, 1, message->flags.len - 2);
	struct slice each;

	while (slice_next_token(&rest, ' ', &each)) {
		if (slice_is(each, flag))
			return true;
	}
	return false;
}

void imap_append_write_start(struct buf *out, const struct imap_append_message *message)
{
	if (message->flags.len > 0)
		buf_printf(out, " %.*s", SLICE_ARG(message->flags));
	if (message->date.len > 0)
		buf_printf(out, " %.*s", SLICE_ARG(message->date));
	buf_add_str(out, message->utf8 ? " UTF8 (" : " ");
	imap_write_literal_size(out, message->content.len, message->binary);
}

void imap_append_write_end(struct buf *out, const struct imap_append_message *message)
{
	if (message->utf8)
		buf_add_char(out, ')');
}
