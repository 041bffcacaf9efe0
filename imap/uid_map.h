/* The numbering of a selected mailbox: which UID each sequence number stands for. */
#ifndef IMAP_UID_MAP_H
#define IMAP_UID_MAP_H

#include "imap/seqset.h"

typedef ARRAY(uint32_t) imap_uids;

/* All zeroes is an empty mailbox. Its users read only `unknown`. */
struct imap_uid_map {
	/*
	 * The UIDs ascend, but are 0 where they have not been learned. Expunges leave a gap, which
	 * moves from one to the next: a run of them, upwards or downwards, costs one pass in all.
	 */
	imap_uids slots;
	size_t gap_start;
	size_t gap_size;
	size_t unknown; /* how many are 0 */
};

static inline uint32_t imap_uid_map_count(const struct imap_uid_map *map)
{
	return (uint32_t)(map->slots.count - map->gap_size);
}

/* The UID of a message, or 0 if it is unknown or there is no such message. */
static inline uint32_t imap_uid_map_uid(const struct imap_uid_map *map, uint32_t seq)
{
	if (seq < 1 || seq > imap_uid_map_count(map))
		return 0;
	return map->slots.items[seq - 1 + (seq > map->gap_start ? map->gap_size : 0)];
}

/* The sequence number of a UID, or 0. */
uint32_t imap_uid_map_seq(const struct imap_uid_map *map, uint32_t uid);
/* How many messages of a map with no unknown ones have a lower UID. */
uint32_t imap_uid_map_count_below(const struct imap_uid_map *map, uint32_t uid);
/* The highest UID that is known, or 0. */
uint32_t imap_uid_map_last(const struct imap_uid_map *map);
/* The lowest sequence number whose UID is unknown, or 0. */
uint32_t imap_uid_map_first_unknown(const struct imap_uid_map *map);

/* Follows EXISTS. A count that is lower than the present one is ignored. */
void imap_uid_map_grow(struct imap_uid_map *map, uint32_t count);
/* Notes what a FETCH response says. False if that contradicts what is known. */
bool imap_uid_map_learn(struct imap_uid_map *map, uint32_t seq, uint32_t uid);
/* Notes the answer to UID SEARCH ALL, unless it has another count of messages. */
void imap_uid_map_learn_all(struct imap_uid_map *map, const struct imap_seqset *uids);
/* Follows EXPUNGE. */
void imap_uid_map_expunge(struct imap_uid_map *map, uint32_t seq);
/* Follows VANISHED (RFC 7162 3.2.10.2). */
void imap_uid_map_vanish(struct imap_uid_map *map, const struct imap_seqset *uids);

/* Appends, ascending, the known UIDs of the messages that `set` names by UID or by number. */
void imap_uid_map_resolve(const struct imap_uid_map *map, const struct imap_seqset *set,
			  bool by_uid, imap_uids *uids);

/*
 * Adds a message to a set that names messages by UID or by number; false if the map lacks it.
 * Added in ascending order, neighbours join into one range over any UIDs that are not in use.
 */
bool imap_uid_map_add_to(const struct imap_uid_map *map, uint32_t uid, bool by_uid,
			 struct imap_seqset *set);

void imap_uid_map_free(struct imap_uid_map *map);

#endif
