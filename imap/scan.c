/* The IMAP tokenizer. Nothing here recurses, so nesting costs no stack. */
#include "imap/scan.h"

static bool take(struct imap_scan *scan, size_t len, struct slice *taken_r)
{
	*taken_r = slice_head(scan->rest, len);
	scan->rest = slice_skip(scan->rest, len);
	return len > 0;
}

bool imap_scan_at_end(const struct imap_scan *scan)
{
	return slice_trim(scan->rest).len == 0;
}

bool imap_scan_char(struct imap_scan *scan, char c)
{
	if (scan->rest.len == 0 || scan->rest.data[0] != c)
		return false;
	scan->rest = slice_skip(scan->rest, 1);
	return true;
}

bool imap_scan_space(struct imap_scan *scan)
{
	bool found = false;

	while (imap_scan_char(scan, ' '))
		found = true;
	return found;
}

static bool is_astring_char(char c)
{
	return (unsigned char)c > ' ' && c != 0x7f && c != '(' && c != ')' && c != '{' && c != '"';
}

static bool is_atom_char(char c)
{
	return is_astring_char(c) && c != '[' && c != ']';
}

static size_t span(struct slice s, bool (*belongs)(char))
{
	size_t len = 0;

	while (len < s.len && belongs(s.data[len]))
		len++;
	return len;
}

bool imap_scan_atom(struct imap_scan *scan, struct slice *atom_r)
{
	return take(scan, span(scan->rest, is_atom_char), atom_r);
}

bool imap_scan_flag(struct imap_scan *scan, struct slice *flag_r)
{
	return take(scan, span(scan->rest, is_astring_char), flag_r);
}

bool imap_scan_word(struct imap_scan *scan, const char *word)
{
	struct imap_scan ahead = *scan;
	struct slice atom;

	if (!imap_scan_atom(&ahead, &atom) || !slice_is(atom, word))
		return false;
	*scan = ahead;
	return true;
}

static bool scan_number(struct imap_scan *scan, uint64_t max, uint64_t *number_r)
{
	struct slice digits = slice_head(scan->rest, span(scan->rest, ascii_is_digit));

	return slice_to_u64(digits, max, number_r) && take(scan, digits.len, &digits);
}

bool imap_scan_u32(struct imap_scan *scan, uint32_t *number_r)
{
	uint64_t number;

	if (!scan_number(scan, UINT32_MAX, &number))
		return false;
	*number_r = (uint32_t)number;
	return true;
}

bool imap_scan_u64(struct imap_scan *scan, uint64_t *number_r)
{
	return scan_number(scan, UINT64_MAX, number_r);
}

bool imap_scan_literal(struct imap_scan *scan, struct slice *content_r)
{
	struct imap_scan ahead = *scan;
	uint64_t size;

	imap_scan_char(&ahead, '~');
	if (!imap_scan_char(&ahead, '{') || !imap_scan_u64(&ahead, &size))
		return false;
	imap_scan_char(&ahead, '+');
	if (!imap_scan_char(&ahead, '}'))
		return false;
	imap_scan_char(&ahead, '\r');
	if (!imap_scan_char(&ahead, '\n') || size > ahead.rest.len)
		return false;
	take(&ahead, size, content_r);
	*scan = ahead;
	return true;
}

/* What stands between the quotes, still escaped. */
static bool scan_quoted(struct imap_scan *scan, struct slice *inside_r)
{
	struct slice s = scan->rest;

	if (imap_scan_peek(scan) != '"')
		return false;
	for (size_t i = 1; i < s.len && s.data[i] != '\n'; i++) {
		if (s.data[i] == '"') {
			*inside_r = slice_sub(s, 1, i - 1);
			scan->rest = slice_skip(s, i + 1);
			return true;
		}
		if (s.data[i] == '\\' && i + 1 < s.len && s.data[i + 1] != '\n')
			i++;
	}
	return false;
}

bool imap_scan_string(struct imap_scan *scan, struct buf *scratch, struct slice *value_r)
{
	struct slice inside;

	if (!scan_quoted(scan, &inside))
		return imap_scan_literal(scan, value_r);
	*value_r = inside;
	if (slice_find_char(inside, '\\') == SLICE_NONE)
		return true;
	buf_clear(scratch);
	for (size_t i = 0; i < inside.len; i++) {
		if (inside.data[i] == '\\')
			i++;
		buf_add_char(scratch, inside.data[i]);
	}
	*value_r = buf_slice(scratch);
	return true;
}

bool imap_scan_astring(struct imap_scan *scan, struct buf *scratch, struct slice *value_r)
{
	return imap_scan_string(scan, scratch, value_r) ||
	       take(scan, span(scan->rest, is_astring_char), value_r);
}

bool imap_scan_nstring(struct imap_scan *scan, struct buf *scratch, struct slice *value_r)
{
	*value_r = (struct slice){0};
	return imap_scan_string(scan, scratch, value_r) || imap_scan_word(scan, "NIL");
}

static bool skip_string(struct imap_scan *scan)
{
	struct slice ignored;

	return scan_quoted(scan, &ignored) || imap_scan_literal(scan, &ignored);
}

/* An atom with its section, whose field list may hold spaces, parentheses and strings. */
static bool skip_label(struct imap_scan *scan)
{
	struct slice ignored;

	if (!imap_scan_atom(scan, &ignored))
		return false;
	if (!imap_scan_char(scan, '['))
		return true;
	while (!imap_scan_char(scan, ']')) {
		if (!skip_string(scan) && !imap_scan_atom(scan, &ignored) &&
		    !imap_scan_space(scan) && !imap_scan_char(scan, '(') &&
		    !imap_scan_char(scan, ')'))
			return false;
	}
	if (imap_scan_peek(scan) == '<')
		imap_scan_atom(scan, &ignored);
	return true;
}

bool imap_scan_label(struct imap_scan *scan, struct slice *label_r)
{
	struct imap_scan ahead = *scan;

	return skip_label(&ahead) && take(scan, scan->rest.len - ahead.rest.len, label_r);
}

static bool skip_list(struct imap_scan *scan)
{
	struct slice ignored;
	size_t depth = 0;

	do {
		if (imap_scan_char(scan, '('))
			depth++;
		else if (imap_scan_char(scan, ')'))
			depth--;
		else if (!imap_scan_space(scan) && !skip_string(scan) &&
			 !take(scan, span(scan->rest, is_astring_char), &ignored))
			return false;
	} while (depth > 0);
	return true;
}

bool imap_scan_value(struct imap_scan *scan, struct slice *raw_r)
{
	struct imap_scan ahead = *scan;
	bool found = imap_scan_peek(scan) == '(' ? skip_list(&ahead)
						 : skip_string(&ahead) || skip_label(&ahead);

	return found && take(scan, scan->rest.len - ahead.rest.len, raw_r);
}
