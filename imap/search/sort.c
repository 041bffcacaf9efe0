/* Sort criteria: reading them, and comparing messages by them. */
#include "imap/search/sort.h"

#include "util/alloc.h"

#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static const char *const key_names[IMAP_SORT_KEY_COUNT] = {
	[IMAP_FACT_SUBJECT] = "SUBJECT",
	[IMAP_FACT_FROM] = "FROM",
	[IMAP_FACT_TO] = "TO",
	[IMAP_FACT_CC] = "CC",
	[IMAP_FACT_DISPLAY_FROM] = "DISPLAYFROM",
	[IMAP_FACT_DISPLAY_TO] = "DISPLAYTO",
	[IMAP_SORT_ARRIVAL] = "ARRIVAL",
	[IMAP_SORT_DATE] = "DATE",
	[IMAP_SORT_SIZE] = "SIZE",
};

bool imap_sort_uses(const struct imap_sort_criteria *criteria, unsigned key)
{
	for (size_t i = 0; i < criteria->count; i++) {
		if (criteria->items[i].key == key)
			return true;
	}
	return false;
}

static bool parse_criterion(struct imap_scan *scan, struct imap_sort_criteria *criteria)
{
	bool reverse = imap_scan_word(scan, "REVERSE");

	imap_scan_space(scan);
	for (unsigned key = 0; key < IMAP_SORT_KEY_COUNT; key++) {
		if (!imap_scan_word(scan, key_names[key]))
			continue;
		if (!imap_sort_uses(criteria, key)) {
			criteria->items[criteria->count].key = key;
			criteria->items[criteria->count++].reverse = reverse;
		}
		return true;
	}
	return false;
}

bool imap_sort_parse(struct imap_scan *scan, struct imap_sort_criteria *criteria_r,
		     struct error *error_r)
{
	criteria_r->count = 0;
	if (!imap_scan_char(scan, '('))
		return error_set(error_r, "Expected sort criteria in parentheses");
	do {
		imap_scan_space(scan);
		if (!parse_criterion(scan, criteria_r))
			return error_set(error_r, "Missing or unknown sort key");
		imap_scan_space(scan);
	} while (!imap_scan_char(scan, ')'));
	return true;
}

int64_t imap_sent_date(const struct imap_sortable *message)
{
	return message->facts.date != 0 ? message->facts.date : message->arrival;
}

static int compare_by(unsigned key, const struct imap_sortable *a, const struct imap_sortable *b)
{
	switch (key) {
	case IMAP_SORT_ARRIVAL:
		return COMPARE(a->arrival, b->arrival);
	case IMAP_SORT_DATE:
		return COMPARE(imap_sent_date(a), imap_sent_date(b));
	case IMAP_SORT_SIZE:
		return COMPARE(a->facts.size, b->facts.size);
	default:
		return slice_compare(a->facts.texts[key], b->facts.texts[key]);
	}
}

static int compare(const void *left, const void *right, void *context)
{
	const struct imap_sort_criteria *criteria = context;
	const struct imap_sortable *a = left;
	const struct imap_sortable *b = right;

	for (size_t i = 0; i < criteria->count; i++) {
		unsigned key = criteria->items[i].key;
		int order =
			criteria->items[i].reverse ? compare_by(key, b, a) : compare_by(key, a, b);

		if (order != 0)
			return order;
	}
	return COMPARE(a->number, b->number);
}

void imap_sort(const struct imap_sort_criteria *criteria, struct imap_sortable *messages,
	       size_t count)
{
	if (count > 1)
		qsort_r(messages, count, sizeof(*messages), compare, (void *)criteria);
}
