/* Sequence sets (RFC 9051 9, sequence-set). */
#include "imap/seqset.h"

static bool parse_number(struct slice text, uint32_t star, uint32_t *number_r)
{
	uint64_t number = star;

	if (!slice_is(text, "*") && (!slice_to_u64(text, UINT32_MAX, &number) || number == 0))
		return false;
	*number_r = (uint32_t)number;
	return true;
}

bool imap_range_parse(struct slice *rest, uint32_t star, struct imap_range *range_r)
{
	struct slice element;
	size_t colon;
	uint32_t a;
	uint32_t b;

	if (slice_ends_with(*rest, SLICE(",")) || !slice_next_token(rest, ',', &element))
		return false;
	colon = slice_find_char(element, ':');
	if (!parse_number(slice_head(element, colon), star, &a) ||
	    !parse_number(colon == SLICE_NONE ? element : slice_skip(element, colon + 1), star, &b))
		return false;
	*range_r = (struct imap_range){MIN_OF(a, b), MAX_OF(a, b)};
	return true;
}

static int compare_ranges(const void *a, const void *b)
{
	uint32_t first_a = ((const struct imap_range *)a)->first;
	uint32_t first_b = ((const struct imap_range *)b)->first;

	return (first_a > first_b) - (first_a < first_b);
}

/* Extends `range` by `next`, which does not start before it, if the two touch. */
static bool absorb(struct imap_range *range, struct imap_range next)
{
	if (next.first > (uint64_t)range->last + 1)
		return false;
	range->last = MAX_OF(range->last, next.last);
	return true;
}

static void normalize(struct imap_seqset *set)
{
	struct imap_range *ranges = set->ranges.items;
	size_t kept = 0;

	if (set->ranges.count < 2)
		return;
	qsort(ranges, set->ranges.count, sizeof(*ranges), compare_ranges);
	for (size_t i = 1; i < set->ranges.count; i++) {
		if (!absorb(&ranges[kept], ranges[i]))
			ranges[++kept] = ranges[i];
	}
	set->ranges.count = kept + 1;
}

bool imap_seqset_parse(struct slice text, uint32_t star, struct imap_seqset *set)
{
	struct imap_range range;
	bool valid;

	do {
		valid = imap_range_parse(&text, star, &range);
		if (valid)
			*ARRAY_PUSH(&set->ranges) = range;
	} while (valid && text.len > 0);
	normalize(set);
	return valid;
}

/* The index of the first range that ends at or after `number`. */
static size_t find(const struct imap_seqset *set, uint32_t number)
{
	size_t low = 0;
	size_t high = set->ranges.count;

	if (high > 0 && set->ranges.items[high - 1].last < number)
		return high;
	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (set->ranges.items[middle].last < number)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

void imap_seqset_add_range(struct imap_seqset *set, uint32_t first, uint32_t last)
{
	struct imap_range range = {first, last};
	size_t start = find(set, first > 0 ? first - 1 : 0);
	size_t end = start;
	size_t count = set->ranges.count;

	if (start < count)
		range.first = MIN_OF(first, set->ranges.items[start].first);
	while (end < count && absorb(&range, set->ranges.items[end]))
		end++;
	if (end == start)
		(void)ARRAY_PUSH(&set->ranges);
	memmove(set->ranges.items + start + 1, set->ranges.items + end,
		(count - end) * sizeof(range));
	set->ranges.items[start] = range;
	set->ranges.count = start + 1 + count - end;
}

void imap_seqset_add(struct imap_seqset *set, uint32_t number)
{
	imap_seqset_add_range(set, number, number);
}

void imap_seqset_add_ranges(struct imap_seqset *set, const struct imap_range *ranges, size_t count)
{
	for (size_t i = 0; i < count; i++)
		*ARRAY_PUSH(&set->ranges) = ranges[i];
	normalize(set);
}

void imap_seqset_add_all(struct imap_seqset *set, const struct imap_seqset *more)
{
	imap_seqset_add_ranges(set, more->ranges.items, more->ranges.count);
}

void imap_seqset_remove(struct imap_seqset *set, uint32_t number)
{
	size_t index = find(set, number);
	struct imap_range *range;
	uint32_t last;

	if (index == set->ranges.count || set->ranges.items[index].first > number)
		return;
	range = &set->ranges.items[index];
	last = range->last;
	if (range->first == last) {
		memmove(range, range + 1, (--set->ranges.count - index) * sizeof(*range));
	} else if (range->first == number) {
		range->first++;
	} else {
		range->last = number - 1;
		if (number < last)
			imap_seqset_add_range(set, number + 1, last);
	}
}

bool imap_seqset_has(const struct imap_seqset *set, uint32_t number)
{
	size_t index = find(set, number);

	return index < set->ranges.count && set->ranges.items[index].first <= number;
}

uint64_t imap_seqset_size(const struct imap_seqset *set)
{
	uint64_t size = 0;

	for (size_t i = 0; i < set->ranges.count; i++)
		size += (uint64_t)set->ranges.items[i].last - set->ranges.items[i].first + 1;
	return size;
}

void imap_seqset_write(const struct imap_seqset *set, struct buf *out)
{
	for (size_t i = 0; i < set->ranges.count; i++) {
		struct imap_range range = set->ranges.items[i];

		if (i > 0)
			buf_add_char(out, ',');
		buf_add_u64(out, range.first);
		if (range.last > range.first) {
			buf_add_char(out, ':');
			buf_add_u64(out, range.last);
		}
	}
}

void imap_seqset_free(struct imap_seqset *set)
{
	ARRAY_FREE(&set->ranges);
}

int imap_numbers_compare(const void *left, const void *right)
{
	uint32_t a = *(const uint32_t *)left;
	uint32_t b = *(const uint32_t *)right;

	return (a > b) - (a < b);
}
