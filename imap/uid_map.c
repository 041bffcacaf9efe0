/* Sequence numbers and UIDs (RFC 9051 2.3.1). */
#include "imap/uid_map.h"

/* An index before which every known UID is below `uid`, and from which on none is. */
static size_t lower_bound(const struct imap_uid_map *map, uint64_t uid)
{
	size_t low = 0;
	size_t high = map->uids.count;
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

		while (known < high && map->uids.items[known] == 0)
			known++;
		if (known < high && map->uids.items[known] < uid)
			low = known + 1;
		else
			high = middle;
	}
	return low;
}

uint32_t imap_uid_map_seq(const struct imap_uid_map *map, uint32_t uid)
{
	size_t index = lower_bound(map, uid);

	while (index < map->uids.count && map->uids.items[index] == 0)
		index++;
	return index < map->uids.count && map->uids.items[index] == uid ? (uint32_t)index + 1 : 0;
}

uint32_t imap_uid_map_count_below(const struct imap_uid_map *map, uint32_t uid)
{
	return (uint32_t)lower_bound(map, uid);
}

uint32_t imap_uid_map_last(const struct imap_uid_map *map)
{
	size_t count = map->uids.count;

	while (count > 0 && map->uids.items[count - 1] == 0)
		count--;
	return imap_uid_map_uid(map, (uint32_t)count);
}

uint32_t imap_uid_map_first_unknown(const struct imap_uid_map *map)
{
	size_t index = map->uids.count;

	for (size_t left = map->unknown; left > 0; left -= map->uids.items[index] == 0)
		index--;
	return map->unknown > 0 ? (uint32_t)index + 1 : 0;
}

void imap_uid_map_grow(struct imap_uid_map *map, uint32_t count)
{
	for (; map->uids.count < count; map->unknown++)
		(void)ARRAY_PUSH(&map->uids);
}

bool imap_uid_map_learn(struct imap_uid_map *map, uint32_t seq, uint32_t uid)
{
	uint32_t after = imap_uid_map_uid(map, seq + 1);

	if (seq < 1 || seq > map->uids.count || uid == 0)
		return false;
	if (map->uids.items[seq - 1] != 0)
		return map->uids.items[seq - 1] == uid;
	if (imap_uid_map_uid(map, seq - 1) >= uid || (after != 0 && after <= uid))
		return false;
	map->uids.items[seq - 1] = uid;
	map->unknown--;
	return true;
}

void imap_uid_map_expunge(struct imap_uid_map *map, uint32_t seq)
{
	uint32_t *uids = map->uids.items;

	if (seq < 1 || seq > map->uids.count)
		return;
	map->unknown -= uids[seq - 1] == 0;
	memmove(uids + seq - 1, uids + seq, (map->uids.count - seq) * sizeof(*uids));
	map->uids.count--;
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

/* A vanished UID that the map lacks belongs to one of the unknown messages in its gap. */
void imap_uid_map_vanish(struct imap_uid_map *map, const struct imap_seqset *uids)
{
	uint32_t *items = map->uids.items;
	uint32_t previous = 0;
	size_t holes = 0;
	size_t kept = 0;

	for (size_t i = 0; i <= map->uids.count; i++) {
		uint64_t uid = i < map->uids.count ? items[i] : (uint64_t)UINT32_MAX + 1;

		if (uid == 0) {
			items[kept++] = 0;
			holes++;
			continue;
		}
		if (holes > 0) {
			uint64_t gone = count_between(uids, previous, uid);

			kept -= MIN_OF(gone, holes);
			map->unknown -= MIN_OF(gone, holes);
			holes = 0;
		}
		previous = (uint32_t)uid;
		if (i < map->uids.count && !imap_seqset_has(uids, previous))
			items[kept++] = previous;
	}
	map->uids.count = kept;
}

void imap_uid_map_resolve(const struct imap_uid_map *map, const struct imap_seqset *set,
			  bool by_uid, imap_uids *uids)
{
	for (size_t i = 0; i < set->ranges.count; i++) {
		struct imap_range range = set->ranges.items[i];
		size_t start = by_uid ? lower_bound(map, range.first) : MAX_OF(range.first, 1) - 1;
		size_t end = by_uid ? lower_bound(map, (uint64_t)range.last + 1)
				    : MIN_OF(range.last, map->uids.count);

		for (size_t index = start; index < end; index++) {
			if (map->uids.items[index] != 0)
				*ARRAY_PUSH(uids) = map->uids.items[index];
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
	ARRAY_FREE(&map->uids);
	map->unknown = 0;
}
