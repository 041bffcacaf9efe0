/* Relayed FETCH responses (RFC 9051 7.5.2). */
#include "imap/fetch_filter.h"

#include "imap/repair.h"
#include "imap/response.h"

/* Whether the item's data is, or starts with, the message's own header. Sets its origin octet. */
static bool shows_header(struct slice label, uint64_t *origin_r)
{
	struct slice section = slice_skip(label, slice_find_char(label, '['));
	struct imap_scan partial = imap_scan_start(slice_skip(label, slice_rfind_char(label, '<')));

	if (!slice_ends_with(label, SLICE(">")) || !imap_scan_char(&partial, '<') ||
	    !imap_scan_u64(&partial, origin_r))
		*origin_r = 0;
	return slice_is(label, "RFC822") || slice_is(label, "RFC822.HEADER") ||
	       slice_starts_with(section, SLICE("[]")) ||
	       slice_starts_with_nocase(section, SLICE("[HEADER"));
}

static void begin_literal(struct imap_fetch_filter *filter, uint32_t seq, struct slice label)
{
	uint64_t origin;

	if (!shows_header(label, &origin))
		return;
	if (origin == 0) {
		filter->guard = (struct imap_header_guard){.in_header = true};
		filter->guarded_seq = seq;
		filter->guarded_offset = 0;
	}
	filter->guarding = filter->guarded_seq == seq && filter->guarded_offset == origin;
}

/* A quoted string has room for one field, and no server has a reason to send one so. */
static bool is_quoted_field(struct slice label, struct slice value)
{
	uint64_t origin;

	return value.data[0] == '"' && shows_header(label, &origin) && origin == 0 &&
	       slice_find_char(value, ':') != SLICE_NONE;
}

/*
 * Skips to the end of the item whose value was cut by a literal, or of the line. False at a quote
 * that nothing closes.
 */
static bool skip_nested(struct imap_fetch_filter *filter, struct imap_scan *scan)
{
	struct slice ignored;

	while (filter->depth > 1 && scan->rest.len > 0) {
		if (imap_scan_char(scan, '('))
			filter->depth++;
		else if (imap_scan_char(scan, ')'))
			filter->depth--;
		else if (imap_scan_value(scan, &ignored))
			continue;
		else if (imap_scan_peek(scan) == '"')
			return false;
		else
			scan->rest = slice_skip(scan->rest, 1);
	}
	return true;
}

static bool note_item(struct imap_fetch_line *line, struct slice label, struct slice value)
{
	uint64_t uid;

	if (slice_is(label, "FLAGS")) {
		if (line->flags.len > 0)
			return false;
		line->flags = value;
	} else if (slice_is(label, "UID")) {
		if (!slice_to_u64(value, UINT32_MAX, &uid) || (line->uid != 0 && line->uid != uid))
			return false;
		line->uid = (uint32_t)uid;
	}
	return !is_quoted_field(label, value);
}

/* Reads one item, or its start if a literal cuts it. */
static bool read_item(struct imap_fetch_filter *filter, uint32_t seq, struct imap_scan *scan,
		      struct imap_fetch_line *line)
{
	struct slice label;
	struct slice value;

	if (!imap_scan_label(scan, &label))
		return false;
	imap_scan_space(scan);
	if (imap_lacks_value(*scan))
		return false;
	if (scan->rest.len == 0 || slice_is(scan->rest, "~")) {
		scan->rest.len = 0;
		begin_literal(filter, seq, label);
	} else if (imap_scan_value(scan, &value)) {
		return note_item(line, label, value);
	} else if (imap_scan_char(scan, '(')) {
		filter->depth++;
		if (!skip_nested(filter, scan))
			return false;
	} else {
		return false;
	}
	return !slice_is(label, "FLAGS") && !slice_is(label, "UID");
}

struct imap_fetch_line imap_fetch_filter_line(struct imap_fetch_filter *filter, uint32_t seq,
					      struct slice text, bool first)
{
	struct imap_fetch_line line = {.valid = true};
	struct imap_scan scan = imap_scan_start(text);

	filter->guarding = false;
	if (first) {
		scan.rest = slice_skip(text, slice_find_char(text, '('));
		line.valid = imap_scan_char(&scan, '(');
		filter->depth = 1;
	}
	line.valid &= skip_nested(filter, &scan);
	for (imap_scan_space(&scan); line.valid && scan.rest.len > 0; imap_scan_space(&scan)) {
		if (filter->depth == 0)
			line.valid = false;
		else if (imap_scan_char(&scan, ')'))
			filter->depth = 0;
		else
			line.valid = read_item(filter, seq, &scan, &line);
	}
	return line;
}

/* Returns whether the byte completes the prefix at the start of a line. */
static bool guard_byte(struct imap_header_guard *guard, struct slice prefix, char c)
{
	if (c == '\n') {
		*guard = (struct imap_header_guard){.in_header = guard->column > 0};
	} else if (c != '\r') {
		if (guard->matched == guard->column++ && guard->matched < prefix.len &&
		    ascii_lower(c) == prefix.data[guard->matched])
			return ++guard->matched == prefix.len;
	}
	return false;
}

size_t imap_fetch_filter_data(struct imap_fetch_filter *filter, struct slice data)
{
	struct imap_header_guard *guard = &filter->guard;

	if (!filter->guarding)
		return SLICE_NONE;
	for (size_t i = 0; i < data.len && guard->in_header; i++) {
		if (guard->matched < guard->column) {
			size_t rest = slice_find_char(slice_skip(data, i), '\n');

			if (rest == SLICE_NONE)
				break;
			i += rest;
		}
		if (guard_byte(guard, filter->prefix, data.data[i])) {
			filter->guarded_offset += i + 1;
			return i;
		}
	}
	filter->guarded_offset += data.len;
	return SLICE_NONE;
}
