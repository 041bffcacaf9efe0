/* Sequence numbers and UIDs (RFC 9051 2.3.1). */
#include "imap/uid_map.h"

static uint32_t *slot_at(const struct imap_uid_map *map, size_t index)
{
	return &map->slots.items[index < map->gap_start ? index : index + map->gap_size];
}

static uint32_t uid_at(const struct imap_uid_map *map, size_t index)
{
	return *slot_at(map, index);
}

/* Puts the gap before the message with this index. */
static void move_gap(struct imap_uid_map *map, size_t index)
{
	uint32_t *slots = map->slots.items;
	size_t start = map->gap_start;

	if (map->gap_size > 0 && index < start)
		memmove(slots + index + map->gap_size, slots + index,
			(start - index) * sizeof(*slots));
	else if (map->gap_size > 0)
		memmove(slots + start, slots + start + map->gap_size,
			(index - start) * sizeof(*slots));
	map->gap_start = index;
}

/* An index before which every known UID is below `uid`, and from which on none is. */
static size_t lower_bound(const struct imap_uid_map *map, uint64_t uid)
{
	size_t low = 0;
	size_t high = imap_uid_map_count(map);
	uint32_t first = imap_uid_map_uid(map, 1);
	uint32_t last = imap_uid_map_uid(map, (uint32_t)high);

	/* UIDs differ by one at least, so where few are missing there is little to search. */
	if (first != 0 && first <= uid && uid <= last) {
		low = last - uid < high ? high - 1 - (last - uid) : 0;
		high = MAX_OF(low, MIN_OF(high, uid - first));
	}
	while (low < high) {
		size_t middle = low + (high - low) / 2;
		size_t known = middle;

		while (known < high && uid_at(map, known) == 0)
			known++;
		if (known < high && uid_at(map, known) < uid)
			low = known + 1;
		else
			high = middle;
	}
	return low;
}

uint32_t imap_uid_map_seq(const struct imap_uid_map *map, uint32_t uid)
{
	size_t index = lower_bound(map, uid);

	while (index < imap_uid_map_count(map) && uid_at(map, index) == 0)
		index++;
	return index < imap_uid_map_count(map) && uid_at(map, index) == uid ? (uint32_t)index + 1
									    : 0;
}

uint32_t imap_uid_map_count_below(const struct imap_uid_map *map, uint32_t uid)
{
	return (uint32_t)lower_bound(map, uid);
}

uint32_t imap_uid_map_last(const struct imap_uid_map *map)
{
	size_t count = imap_uid_map_count(map);

	while (count > 0 && uid_at(map, count - 1) == 0)
		count--;
	return imap_uid_map_uid(map, (uint32_t)count);
}

uint32_t imap_uid_map_first_unknown(const struct imap_uid_map *map)
{
	size_t index = imap_uid_map_count(map);

	for (size_t left = map->unknown; left > 0; left -= uid_at(map, index) == 0)
		index--;
	return map->unknown > 0 ? (uint32_t)index + 1 : 0;
}

void imap_uid_map_grow(struct imap_uid_map *map, uint32_t count)
{
	for (; imap_uid_map_count(map) < count; map->unknown++) {
		/* The gap is used up before the array grows. */
		if (map->gap_size > 0 && map->slots.count == map->slots.capacity) {
			move_gap(map, imap_uid_map_count(map));
			map->slots.count -= map->gap_size;
			map->gap_size = 0;
		}
		(void)ARRAY_PUSH(&map->slots);
	}
}

bool imap_uid_map_learn(struct imap_uid_map *map, uint32_t seq, uint32_t uid)
{
	uint32_t after = imap_uid_map_uid(map, seq + 1);

	if (seq < 1 || seq > imap_uid_map_count(map) || uid == 0)
		return false;
	if (uid_at(map, seq - 1) != 0)
		return uid_at(map, seq - 1) == uid;
	if (imap_uid_map_uid(map, seq - 1) >= uid || (after != 0 && after <= uid))
		return false;
	*slot_at(map, seq - 1) = uid;
	map->unknown--;
	return true;
}

void imap_uid_map_learn_all(struct imap_uid_map *map, const struct imap_seqset *uids)
{
	uint32_t seq = 0;

	if (imap_seqset_size(uids) != imap_uid_map_count(map))
		return;
	for (size_t i = 0; i < uids->ranges.count; i++) {
		for (uint64_t uid = uids->ranges.items[i].first; uid <= uids->ranges.items[i].last;
		     uid++)
			imap_uid_map_learn(map, ++seq, (uint32_t)uid);
	}
}

void imap_uid_map_expunge(struct imap_uid_map *map, uint32_t seq)
{
	if (seq < 1 || seq > imap_uid_map_count(map))
		return;
	map->unknown -= uid_at(map, seq - 1) == 0;
	move_gap(map, seq - 1);
	map->gap_size++;
}

/* How many members of the set lie strictly between two UIDs. */
static uint64_t count_between(const struct imap_seqset *set, uint64_t low, uint64_t high)
{
	uint64_t count = 0;

	for (size_t i = 0; i < set->ranges.count; i++) {
		uint64_t first = MAX_OF(set->ranges.items[i].first, low + 1);
		uint64_t last = MIN_OF(set->ranges.items[i].last, high - 1);

		if (first <= last)
			count += last - first + 1;
	}
	return count;
}

/* A vanished UID that the map lacks belongs to an unknown message between its known neighbours. */
void imap_uid_map_vanish(struct imap_uid_map *map, const struct imap_seqset *uids)
{
	uint64_t previous;
	size_t index;

	if (imap_seqset_is_empty(uids))
		return;
	index = lower_bound(map, uids->ranges.items[0].first);
	while (index > 0 && uid_at(map, index - 1) == 0)
		index--;
	previous = imap_uid_map_uid(map, (uint32_t)index);
	while (previous < uids->ranges.items[uids->ranges.count - 1].last) {
		size_t holes = 0;
		uint64_t uid;

		while (index + holes < imap_uid_map_count(map) && uid_at(map, index + holes) == 0)
			holes++;
		uid = index + holes < imap_uid_map_count(map) ? uid_at(map, index + holes)
							      : (uint64_t)UINT32_MAX + 1;
		for (uint64_t gone = holes > 0 ? count_between(uids, previous, uid) : 0;
		     gone > 0 && holes > 0; gone--, holes--)
			imap_uid_map_expunge(map, (uint32_t)index + 1);
		index += holes;
		if (uid <= UINT32_MAX && imap_seqset_has(uids, (uint32_t)uid))
			imap_uid_map_expunge(map, (uint32_t)index + 1);
		else
			index++;
		previous = uid;
	}
}

void imap_uid_map_resolve(const struct imap_uid_map *map, const struct imap_seqset *set,
			  bool by_uid, imap_uids *uids)
{
	for (size_t i = 0; i < set->ranges.count; i++) {
		struct imap_range range = set->ranges.items[i];
		size_t start = by_uid ? lower_bound(map, range.first) : MAX_OF(range.first, 1) - 1;
		size_t end = by_uid ? lower_bound(map, (uint64_t)range.last + 1)
				    : MIN_OF(range.last, imap_uid_map_count(map));

		for (size_t index = start; index < end; index++) {
			if (uid_at(map, index) != 0)
				*ARRAY_PUSH(uids) = uid_at(map, index);
		}
	}
}

bool imap_uid_map_add_to(const struct imap_uid_map *map, uint32_t uid, bool by_uid,
			 struct imap_seqset *set)
{
	uint32_t seq = imap_uid_map_seq(map, uid);
	uint32_t previous = imap_uid_map_uid(map, seq - 1);

	if (seq == 0)
		return false;
	if (!by_uid)
		imap_seqset_add(set, seq);
	else if (previous != 0 && imap_seqset_has(set, previous))
		imap_seqset_add_range(set, previous, uid);
	else
		imap_seqset_add(set, uid);
	return true;
}

void imap_uid_map_free(struct imap_uid_map *map)
{
	ARRAY_FREE(&map->slots);
	*map = (struct imap_uid_map){0};
}
