/* Parsing responses. Servers pad, reorder and omit text, so only the frame is insisted on. */
#include "imap/response.h"

/* Gmail allows brackets in keywords, and so in the list of PERMANENTFLAGS. */
static size_t find_code_end(struct imap_scan scan)
{
	size_t list_end =
		imap_scan_peek(&scan) == '(' ? slice_find(scan.rest, SLICE(")]")) : SLICE_NONE;

	return list_end != SLICE_NONE ? list_end + 1 : slice_find_char(scan.rest, ']');
}

static void parse_code(struct imap_response *response)
{
	struct imap_scan scan = imap_scan_start(response->arguments);
	size_t end;

	response->text = response->arguments;
	if (!imap_scan_char(&scan, '[') || !imap_scan_atom(&scan, &response->code))
		return;
	imap_scan_space(&scan);
	end = find_code_end(scan);
	response->code_arguments = slice_head(scan.rest, end);
	response->text = end == SLICE_NONE ? SLICE("") : slice_trim(slice_skip(scan.rest, end + 1));
}

/* Some servers leave out the OK before a code. A result is taken for one only if the code is. */
static bool parse_bare_code(struct imap_scan scan, bool untagged, struct imap_response *response)
{
	static const char *const successes[] = {
		"APPENDUID", "CAPABILITY", "COPYUID", "HIGHESTMODSEQ",
		"READ-ONLY", "READ-WRITE", NULL,
	};

	response->kind = untagged ? IMAP_RESPONSE_STATUS : IMAP_RESPONSE_TAGGED;
	response->arguments = scan.rest;
	parse_code(response);
	response->name =
		untagged || slice_is_one_of(response->code, successes) ? SLICE("OK") : SLICE("NO");
	return response->code.len > 0;
}

bool imap_response_parse(struct slice bytes, struct imap_response *response_r)
{
	static const char *const results[] = {"OK", "NO", "BAD", NULL};
	static const char *const statuses[] = {"OK", "NO", "BAD", "BYE", "PREAUTH", NULL};
	struct imap_scan scan = imap_scan_start(slice_chomp(bytes));
	bool untagged;

	*response_r = (struct imap_response){.whole = scan.rest};
	if (imap_scan_char(&scan, '+')) {
		response_r->kind = IMAP_RESPONSE_CONTINUATION;
		response_r->text = response_r->arguments = slice_trim(scan.rest);
		return true;
	}
	if (!imap_scan_atom(&scan, &response_r->tag) || !imap_scan_space(&scan))
		return false;
	untagged = slice_is(response_r->tag, "*");
	if (imap_scan_peek(&scan) == '[')
		return parse_bare_code(scan, untagged, response_r);
	if (untagged && imap_scan_u32(&scan, &response_r->number) && !imap_scan_space(&scan))
		return false;
	if (!imap_scan_atom(&scan, &response_r->name))
		return false;
	imap_scan_space(&scan);
	response_r->arguments = scan.rest;
	if (untagged && !slice_is_one_of(response_r->name, statuses)) {
		response_r->kind = IMAP_RESPONSE_DATA;
		return true;
	}
	response_r->kind = untagged ? IMAP_RESPONSE_STATUS : IMAP_RESPONSE_TAGGED;
	parse_code(response_r);
	return untagged || slice_is_one_of(response_r->name, results);
}

bool imap_item_next(struct imap_scan *scan, struct imap_item *item_r)
{
	imap_scan_char(scan, '(');
	imap_scan_space(scan);
	if (!imap_scan_label(scan, &item_r->label))
		return false;
	imap_scan_space(scan);
	return imap_scan_value(scan, &item_r->value);
}

bool imap_item_find(struct slice items, struct slice label, struct slice *value_r)
{
	struct imap_scan scan = imap_scan_start(items);
	struct imap_item item;

	while (imap_item_next(&scan, &item)) {
		if (slice_equal_nocase(item.label, label)) {
			*value_r = item.value;
			return true;
		}
	}
	return false;
}

bool imap_label_is_content(struct slice label)
{
	static const struct slice prefixes[] = {
		SLICE_INIT("BODY"),	SLICE_INIT("RFC822"),  SLICE_INIT("BINARY"),
		SLICE_INIT("ENVELOPE"), SLICE_INIT("PREVIEW"), SLICE_INIT("SNIPPET"),
	};

	for (size_t i = 0; i < sizeof(prefixes) / sizeof(prefixes[0]); i++) {
		if (slice_starts_with_nocase(label, prefixes[i]))
			return true;
	}
	return false;
}

struct slice imap_esearch_all(struct slice arguments)
{
	struct imap_scan scan = imap_scan_start(arguments);
	struct slice set = {0};

	if (imap_scan_peek(&scan) == '(')
		imap_scan_value(&scan, &set);
	imap_scan_space(&scan);
	imap_scan_word(&scan, "UID");
	return imap_item_find(scan.rest, SLICE("ALL"), &set) ? set : SLICE("");
}
