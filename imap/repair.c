/* Repairs of FETCH responses. They are only for those that cannot be read as they stand. */
#include "imap/repair.h"

#include "imap/response.h"

/* So many bytes are looked at behind a quote, which keeps the work linear. */
#define LOOKAHEAD 256

static bool names_item(struct slice label)
{
	static const char *const names[] = {"UID", "FLAGS", "INTERNALDATE", "MODSEQ", NULL};

	return imap_label_is_content(label) || slice_is_one_of(label, names) ||
	       slice_starts_with_nocase(label, SLICE("X-GM-"));
}

bool imap_lacks_value(struct imap_scan scan)
{
	struct slice label;

	if (ascii_is_digit(imap_scan_peek(&scan)))
		return false;
	return imap_scan_peek(&scan) == ')' ||
	       (imap_scan_label(&scan, &label) && names_item(label));
}

bool imap_items_are_sound(struct slice items)
{
	struct imap_scan scan = imap_scan_start(items);
	struct imap_item item;

	imap_scan_char(&scan, '(');
	for (imap_scan_space(&scan); !imap_scan_char(&scan, ')'); imap_scan_space(&scan)) {
		if (!imap_item_next(&scan, &item) || imap_lacks_value(imap_scan_start(item.value)))
			return false;
	}
	return imap_scan_at_end(&scan);
}

/* In these structures, all that may follow a string is another, a list, NIL or a number. */
static bool follows_string(struct slice rest)
{
	struct imap_scan scan = imap_scan_start(rest);
	bool closes = false;
	struct slice word;
	uint64_t number;

	while (imap_scan_char(&scan, ')'))
		closes = true;
	if (imap_scan_at_end(&scan) || (closes && imap_scan_peek(&scan) == '('))
		return true;
	if (!imap_scan_space(&scan))
		return false;
	while (imap_scan_char(&scan, '('))
		continue;
	if (imap_scan_at_end(&scan) ||
	    (imap_scan_peek(&scan) != '\0' && strchr("\"){", imap_scan_peek(&scan)) != NULL))
		return true;
	if (!imap_scan_label(&scan, &word) || imap_scan_peek(&scan) == '"')
		return false;
	return slice_is(word, "NIL") || slice_to_u64(word, UINT64_MAX, &number) ||
	       (closes && names_item(word));
}

static void copy(struct imap_scan *scan, size_t len, struct buf *out)
{
	buf_add(out, slice_head(scan->rest, len));
	scan->rest = slice_skip(scan->rest, len);
}

static void repair_string(struct imap_scan *scan, struct buf *out)
{
	copy(scan, 1, out);
	while (scan->rest.len > 0) {
		char c = imap_scan_peek(scan);
		bool ends = c == '"' && follows_string(slice_sub(scan->rest, 1, LOOKAHEAD));

		if (c == '"' && !ends)
			buf_add_char(out, '\\');
		copy(scan, c == '\\' ? 2 : 1, out);
		if (ends)
			return;
	}
}

/* Copies to the end of the item's value, or of the text. */
static void repair_nested(struct imap_scan *scan, unsigned int depth, struct buf *out)
{
	while (depth > 1 && scan->rest.len > 0) {
		struct imap_scan ahead = *scan;
		char c = imap_scan_peek(scan);
		struct slice ignored;

		depth += (unsigned int)(c == '(');
		depth -= (unsigned int)(c == ')');
		if (c == '"')
			repair_string(scan, out);
		else if (imap_scan_literal(&ahead, &ignored))
			copy(scan, scan->rest.len - ahead.rest.len, out);
		else
			copy(scan, 1, out);
	}
}

static bool is_structure(struct slice label)
{
	return slice_is(label, "ENVELOPE") || slice_is(label, "BODY") ||
	       slice_is(label, "BODYSTRUCTURE");
}

static bool is_section(struct slice label)
{
	return imap_label_is_content(label) && !is_structure(label) &&
	       slice_find_nocase(label, SLICE(".SIZE")) == SLICE_NONE;
}

/* False if no further item can be read. `separator` goes before it, and is then a space. */
static bool repair_item(struct imap_scan *scan, const char **separator, struct buf *out)
{
	struct slice label;
	struct slice value;

	imap_scan_space(scan);
	if (!imap_scan_label(scan, &label))
		return false;
	imap_scan_space(scan);
	if (imap_lacks_value(*scan) && !is_section(label))
		return true;
	buf_add_str(out, *separator);
	*separator = " ";
	buf_add(out, label);
	buf_add_char(out, ' ');
	if (imap_lacks_value(*scan)) {
		buf_add_str(out, "NIL");
	} else if (is_structure(label) && imap_scan_peek(scan) == '(') {
		copy(scan, 1, out);
		repair_nested(scan, 2, out);
	} else if (!slice_is(scan->rest, "~") && imap_scan_value(scan, &value)) {
		buf_add(out, value);
	} else {
		return false;
	}
	return true;
}

void imap_repair_fetch(struct slice text, unsigned int depth, struct buf *out)
{
	struct imap_scan scan = imap_scan_start(text);
	const char *separator = depth == 0 ? "" : " ";
	size_t start = slice_find_char(text, '(');

	if (depth == 0)
		copy(&scan, start == SLICE_NONE ? text.len : start + 1, out);
	repair_nested(&scan, depth, out);
	while (repair_item(&scan, &separator, out))
		continue;
	buf_add(out, scan.rest);
}
