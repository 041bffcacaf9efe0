/* Parsing FETCH. */
#include "proxy/imapd/fetch/request.h"

#include "imap/scan.h"
#include "imap/seqset.h"

/* RFC 7162 3.1.4.1 and 3.2.6. The modifiers of extensions that are not offered are refused. */
static bool parse_modifiers(struct fetch_request *request)
{
	struct imap_scan scan = imap_scan_start(request->modifiers);

	if (!imap_scan_char(&scan, '('))
		return false;
	do {
		if (imap_scan_word(&scan, "CHANGEDSINCE")) {
			if (!imap_scan_space(&scan) ||
			    !imap_scan_u64(&scan, &request->changed_since))
				return false;
		} else if (!imap_scan_word(&scan, "VANISHED")) {
			return false;
		}
	} while (imap_scan_space(&scan));
	return imap_scan_char(&scan, ')') && scan.rest.len == 0;
}

bool fetch_request_has_modseq(const struct fetch_request *request)
{
	for (size_t i = 0; i < request->items.all.count; i++) {
		if (slice_is(buf_slice(&request->items.all.items[i].label), "MODSEQ"))
			return true;
	}
	return false;
}

static void add_modseq(struct imap_fetch_items *items)
{
	struct imap_fetch_item *item = ARRAY_PUSH(&items->all);

	item->kind = IMAP_FETCH_SERVER;
	item->needs = IMAP_NEED_SERVER;
	buf_add_str(&item->request, "MODSEQ");
	buf_add_str(&item->label, "MODSEQ");
	items->needs |= IMAP_NEED_SERVER;
}

bool fetch_request_parse(struct slice arguments, struct fetch_request *request_r,
			 struct error *error_r)
{
	struct imap_scan scan = imap_scan_start(arguments);

	if (!imap_scan_atom(&scan, &request_r->set) || !imap_scan_space(&scan))
		return error_set(error_r, "Expected messages and items");
	if (!imap_fetch_items_parse(&scan.rest, &request_r->items, error_r))
		return false;
	request_r->modifiers = slice_trim(scan.rest);
	request_r->changed_since = 0;
	if (request_r->modifiers.len == 0)
		return true;
	if (!parse_modifiers(request_r)) {
		fetch_request_free(request_r);
		return error_set(error_r,
				 "Expected CHANGEDSINCE, VANISHED or nothing after the items");
	}
	if (!fetch_request_has_modseq(request_r))
		add_modseq(&request_r->items);
	return true;
}

void fetch_request_free(struct fetch_request *request)
{
	imap_fetch_items_free(&request->items);
}

bool fetch_request_reaches_past(const struct fetch_request *request, uint32_t last)
{
	struct slice rest = request->set;
	struct imap_range range;

	while (imap_range_parse(&rest, UINT32_MAX, &range)) {
		if (range.last > last)
			return true;
	}
	return false;
}
