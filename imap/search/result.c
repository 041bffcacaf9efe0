/* The responses of RFC 3501 7.2.5, RFC 9051 7.3.4 and RFC 5256 4, with RFC 7162's MODSEQ. */
#include "imap/search/result.h"

#include "imap/write.h"

bool imap_search_reports(unsigned returns, const struct imap_search_result *result, uint32_t number)
{
	if ((returns & (IMAP_RETURN_MIN | IMAP_RETURN_MAX)) == 0 ||
	    (returns & (IMAP_RETURN_ALL | IMAP_RETURN_COUNT)) != 0)
		return true;
	return ((returns & IMAP_RETURN_MIN) != 0 && number == result->numbers[0]) ||
	       ((returns & IMAP_RETURN_MAX) != 0 && number == result->numbers[result->count - 1]);
}

static void write_item(struct buf *out, const char *label, uint64_t value)
{
	buf_add_str(out, label);
	buf_add_u64(out, value);
}

/* RFC 5267 3.2: the set keeps the order of the sort, so only ascending runs become ranges. */
static void write_all(const struct imap_search_result *result, struct buf *out)
{
	const uint32_t *numbers = result->numbers;

	for (size_t first = 0, last = 0; first < result->count; first = ++last) {
		while (last + 1 < result->count && numbers[last + 1] - 1 == numbers[last])
			last++;
		write_item(out, first == 0 ? " ALL " : ",", numbers[first]);
		if (last > first)
			write_item(out, ":", numbers[last]);
	}
}

static void write_extended(unsigned returns, const struct imap_search_result *result,
			   struct buf *out)
{
	buf_add_str(out, "* ESEARCH (TAG ");
	imap_write_string(out, result->tag);
	buf_add_str(out, result->by_uid ? ") UID" : ")");
	if ((returns & IMAP_RETURN_MIN) != 0 && result->count > 0)
		write_item(out, " MIN ", result->numbers[0]);
	if ((returns & IMAP_RETURN_MAX) != 0 && result->count > 0)
		write_item(out, " MAX ", result->numbers[result->count - 1]);
	if ((returns & IMAP_RETURN_ALL) != 0)
		write_all(result, out);
	if ((returns & IMAP_RETURN_COUNT) != 0)
		write_item(out, " COUNT ", result->count);
	if (result->modseq != 0)
		write_item(out, " MODSEQ ", result->modseq);
}

static void write_list(const char *name, const struct imap_search_result *result, struct buf *out)
{
	buf_add_str(out, name);
	for (size_t i = 0; i < result->count; i++)
		write_item(out, " ", result->numbers[i]);
	if (result->modseq != 0) {
		write_item(out, " (MODSEQ ", result->modseq);
		buf_add_char(out, ')');
	}
}

void imap_search_result_write(const struct imap_search_request *request,
			      const struct imap_search_result *result, struct buf *out)
{
	if (request->returns == IMAP_RETURN_SAVE)
		return;
	if (request->returns != 0)
		write_extended(request->returns, result, out);
	else
		write_list(request->verb == IMAP_VERB_SORT ? "* SORT" : "* SEARCH", result, out);
	buf_add_str(out, "\r\n");
}

/* A server may list in any order, and a set grows quickly only in ascending order. */
static void read_list(struct imap_scan *scan, struct imap_seqset *set)
{
	ARRAY(uint32_t) numbers = {0};
	uint32_t number;

	for (; imap_scan_u32(scan, &number); imap_scan_space(scan))
		*ARRAY_PUSH(&numbers) = number;
	if (numbers.count > 0)
		qsort(numbers.items, numbers.count, sizeof(number), imap_numbers_compare);
	for (size_t i = 0; i < numbers.count; i++)
		imap_seqset_add(set, numbers.items[i]);
	ARRAY_FREE(&numbers);
}

bool imap_search_result_read(const struct imap_response *response, struct imap_seqset *set)
{
	if (slice_is(response->name, "ESEARCH")) {
		struct slice all = imap_esearch_all(response->arguments);

		return all.len == 0 || imap_seqset_parse(all, UINT32_MAX, set);
	}

	struct imap_scan scan = imap_scan_start(response->arguments);

	imap_scan_space(&scan);
	read_list(&scan, set);
	return imap_scan_at_end(&scan) || imap_scan_peek(&scan) == '(';
}
