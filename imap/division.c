/* Keeping commands within a server's limits of length (RFC 7162 4) and of messages (RFC 9738). */
#include "imap/division.h"

/* For the tag, its space and the line end. */
#define FRAME_SIZE 16
/* "4294967294:4294967295," */
#define LONGEST_RANGE 22

enum verb {
	VERB_FETCH,
	VERB_STORE,
	VERB_EXPUNGE,
	VERB_COPY,
	VERB_MOVE,
	VERB_SEARCH,
	VERB_COUNT,
};

/* A command is `head`, `set` and `tail`. A SEARCH has no set, but the place for one. */
struct shape {
	enum verb verb;
	bool by_uid;
	struct slice head;
	struct slice set;
	struct slice tail;
};

struct imap_division {
	enum verb verb;
	struct buf head;
	struct buf tail;
	struct buf sets; /* of the parts, each with a space behind it */
	size_t sent;	 /* how much of that */
	size_t succeeded;

	struct buf result; /* the first failure, or else the OK that says most */
	bool failed;
	bool has_code;
	uint32_t uidvalidity; /* these three are for COPYUID (RFC 4315 3) */
	struct buf sources;
	struct buf copies;
	struct buf modified; /* RFC 7162 3.1.3 */
};

/* Passes what comes before the keys. False if the answers could not simply be added up. */
static bool skip_search_options(struct imap_scan *scan)
{
	struct slice value;

	if (imap_scan_word(scan, "RETURN") &&
	    !(imap_scan_space(scan) && imap_scan_value(scan, &value) && slice_is(value, "(ALL)") &&
	      imap_scan_space(scan)))
		return false;
	return !imap_scan_word(scan, "CHARSET") ||
	       (imap_scan_space(scan) && imap_scan_value(scan, &value) && imap_scan_space(scan));
}

static bool read_shape(struct slice command, struct shape *shape_r)
{
	static const char *const names[VERB_COUNT] = {
		[VERB_FETCH] = "FETCH", [VERB_STORE] = "STORE", [VERB_EXPUNGE] = "EXPUNGE",
		[VERB_COPY] = "COPY",	[VERB_MOVE] = "MOVE",	[VERB_SEARCH] = "SEARCH",
	};
	struct imap_scan scan = imap_scan_start(command);

	*shape_r = (struct shape){.by_uid = imap_scan_word(&scan, "UID")};
	imap_scan_space(&scan);
	while (shape_r->verb < VERB_COUNT && !imap_scan_word(&scan, names[shape_r->verb]))
		shape_r->verb++;
	if (shape_r->verb == VERB_COUNT || !imap_scan_space(&scan) ||
	    (shape_r->verb == VERB_SEARCH && !skip_search_options(&scan)))
		return false;
	shape_r->head = slice_head(command, command.len - scan.rest.len);
	if (shape_r->verb != VERB_SEARCH && !imap_scan_atom(&scan, &shape_r->set))
		return false;
	shape_r->tail = scan.rest;
	return true;
}

static uint32_t most_messages(const struct shape *shape, const struct imap_limits *limits)
{
	return shape->verb == VERB_COPY ? MIN_OF(limits->saved, limits->messages)
					: limits->messages;
}

bool imap_is_too_long(struct slice command, const struct imap_limits *limits)
{
	return command.len + FRAME_SIZE > limits->length;
}

bool imap_may_exceed(struct slice command, const struct imap_limits *limits)
{
	struct imap_range range;
	struct shape shape;
	uint64_t named = 0;

	if (!imap_is_too_long(command, limits) && limits->messages == UINT32_MAX &&
	    limits->saved == UINT32_MAX)
		return false;
	if (!read_shape(command, &shape))
		return false;
	if (shape.verb == VERB_SEARCH)
		return limits->messages < UINT32_MAX;
	while (imap_range_parse(&shape.set, UINT32_MAX, &range))
		named += (uint64_t)range.last - range.first + 1;
	return imap_is_too_long(command, limits) || named > most_messages(&shape, limits);
}

/* Cuts a set into those of the parts. */
struct cutter {
	const struct imap_uid_map *map; /* what counts the UIDs, if that is what the set has */
	uint64_t most;			/* messages in a part */
	size_t room;			/* bytes for its set */
	struct buf *out;
	size_t start; /* of the present part, in `out` */
	uint64_t count;
};

/* How many messages have a lower number. */
static uint64_t count_below(const struct cutter *cutter, uint64_t number)
{
	if (cutter->map == NULL)
		return number - 1;
	return number > UINT32_MAX ? imap_uid_map_count(cutter->map)
				   : imap_uid_map_count_below(cutter->map, (uint32_t)number);
}

static uint64_t count_in(const struct cutter *cutter, struct imap_range range)
{
	return count_below(cutter, (uint64_t)range.last + 1) - count_below(cutter, range.first);
}

static void end_part(struct cutter *cutter)
{
	buf_add_char(cutter->out, ' ');
	cutter->start = cutter->out->len;
	cutter->count = 0;
}

static void add_range(struct cutter *cutter, struct imap_range range)
{
	if (cutter->out->len > cutter->start)
		buf_add_char(cutter->out, ',');
	imap_seqset_write(&(struct imap_seqset){{&range, 1, 1}}, cutter->out);
	cutter->count += count_in(cutter, range);
}

/* UIDs that are not in use stay in the sets: VANISHED (RFC 7162 3.2.6) reports on those. */
static void cut_range(struct cutter *cutter, struct imap_range range)
{
	if (cutter->out->len - cutter->start + LONGEST_RANGE > cutter->room)
		end_part(cutter);
	while (cutter->count + count_in(cutter, range) > cutter->most) {
		uint32_t seq =
			(uint32_t)(count_below(cutter, range.first) + cutter->most - cutter->count);
		uint32_t last = cutter->map != NULL ? imap_uid_map_uid(cutter->map, seq) : seq;

		if (cutter->count < cutter->most) {
			add_range(cutter, (struct imap_range){range.first, last});
			range.first = last + 1;
		}
		end_part(cutter);
	}
	add_range(cutter, range);
}

static bool is_complete(const struct imap_uid_map *map)
{
	return map != NULL && map->unknown == 0;
}

/* False if the set is malformed, or only the server can tell what it names. */
static bool read_set(const struct shape *shape, const struct imap_uid_map *map,
		     struct imap_seqset *set)
{
	struct slice text = shape->verb == VERB_SEARCH ? SLICE("1:*") : shape->set;
	uint32_t count = map != NULL ? imap_uid_map_count(map) : 0;

	if (!shape->by_uid)
		return count > 0 && imap_seqset_parse(text, count, set) &&
		       set->ranges.items[set->ranges.count - 1].last <= count;
	/* With VANISHED, "*" also takes in the highest UIDs that are gone. */
	if (slice_find_char(text, '*') != SLICE_NONE &&
	    (count == 0 || !is_complete(map) ||
	     (shape->verb == VERB_FETCH &&
	      slice_ends_with_nocase(slice_trim(shape->tail), SLICE("VANISHED)")))))
		return false;
	return imap_seqset_parse(text, count > 0 ? imap_uid_map_last(map) : 0, set);
}

/* Any part of a COPY or MOVE may report expunges, and the later parts' numbers would be wrong. */
static bool turn_to_uids(const struct imap_uid_map *map, struct imap_seqset *set)
{
	imap_uids uids = {0};

	if (!is_complete(map))
		return false;
	imap_uid_map_resolve(map, set, false, &uids);
	imap_seqset_free(set);
	for (size_t i = 0; i < uids.count; i++)
		imap_uid_map_add_to(map, uids.items[i], true, set);
	ARRAY_FREE(&uids);
	return true;
}

static struct cutter cutter_for(bool by_uid, uint32_t most, const struct imap_uid_map *map)
{
	return (struct cutter){
		.map = by_uid && is_complete(map) ? map : NULL,
		.most = by_uid && !is_complete(map) ? UINT32_MAX : most,
	};
}

static bool names_too_many(const struct cutter *cutter, const struct imap_seqset *set)
{
	uint64_t count = 0;

	for (size_t i = 0; i < set->ranges.count; i++)
		count += count_in(cutter, set->ranges.items[i]);
	return count > cutter->most;
}

/* If the rest of the command leaves no room, a shorter set would not help. */
static size_t room_for_set(const struct imap_division *division, const struct imap_limits *limits)
{
	size_t taken = FRAME_SIZE + division->head.len + division->tail.len;

	return taken + LONGEST_RANGE <= limits->length ? limits->length - taken : limits->length;
}

static struct imap_division *divide(const struct shape *shape, const struct imap_seqset *set,
				    bool by_uid, struct cutter cutter,
				    const struct imap_limits *limits)
{
	struct imap_division *division = xcalloc(1, sizeof(*division));

	division->verb = shape->verb;
	buf_add_str(&division->head, by_uid && !shape->by_uid ? "UID " : "");
	buf_add(&division->head, shape->head);
	if (shape->verb == VERB_SEARCH) {
		buf_add_str(&division->head, by_uid ? "UID " : "");
		buf_add_char(&division->tail, ' ');
	}
	buf_add(&division->tail, shape->tail);
	cutter.out = &division->sets;
	cutter.room = MAX_OF(room_for_set(division, limits), LONGEST_RANGE);
	for (size_t i = 0; i < set->ranges.count; i++)
		cut_range(&cutter, set->ranges.items[i]);
	end_part(&cutter);
	return division;
}

struct imap_division *imap_division_new(struct slice command, const struct imap_limits *limits,
					const struct imap_uid_map *map)
{
	struct imap_division *division = NULL;
	struct imap_seqset set = {0};
	struct shape shape;

	if (read_shape(command, &shape) && read_set(&shape, map, &set)) {
		uint32_t most = most_messages(&shape, limits);
		struct cutter as_given = cutter_for(shape.by_uid, most, map);
		bool by_uid = shape.by_uid || shape.verb == VERB_COPY || shape.verb == VERB_MOVE;

		if ((names_too_many(&as_given, &set) ||
		     (shape.verb != VERB_SEARCH && imap_is_too_long(command, limits))) &&
		    (by_uid == shape.by_uid || turn_to_uids(map, &set)))
			division =
				divide(&shape, &set, by_uid, cutter_for(by_uid, most, map), limits);
	}
	imap_seqset_free(&set);
	return division;
}

void imap_division_free(struct imap_division *division)
{
	if (division == NULL)
		return;
	buf_free(&division->head);
	buf_free(&division->tail);
	buf_free(&division->sets);
	buf_free(&division->result);
	buf_free(&division->sources);
	buf_free(&division->copies);
	buf_free(&division->modified);
	free(division);
}

void imap_division_next(struct imap_division *division, struct buf *out)
{
	struct slice rest = slice_skip(buf_slice(&division->sets), division->sent);
	struct slice set = slice_head(rest, slice_find_char(rest, ' '));

	division->sent += set.len + 1;
	buf_add(out, buf_slice(&division->head));
	buf_add(out, set);
	buf_add(out, buf_slice(&division->tail));
}

static void extend_set(struct buf *set, struct slice more)
{
	if (set->len > 0 && more.len > 0)
		buf_add_char(set, ',');
	buf_add(set, more);
}

static void gather_code(struct imap_division *division, const struct imap_response *result)
{
	struct imap_scan scan = imap_scan_start(result->code_arguments);
	struct slice sources;
	struct slice copies;
	uint32_t uidvalidity;

	if (slice_is(result->code, "MODIFIED"))
		extend_set(&division->modified, slice_trim(scan.rest));
	if (!slice_is(result->code, "COPYUID") || !imap_scan_u32(&scan, &uidvalidity) ||
	    !imap_scan_space(&scan) || !imap_scan_atom(&scan, &sources) ||
	    !imap_scan_space(&scan) || !imap_scan_atom(&scan, &copies))
		return;
	if (uidvalidity != division->uidvalidity) {
		buf_clear(&division->sources);
		buf_clear(&division->copies);
	}
	division->uidvalidity = uidvalidity;
	extend_set(&division->sources, sources);
	extend_set(&division->copies, copies);
}

static void keep_result(struct imap_division *division, const struct imap_response *result)
{
	buf_set(&division->result, result->name);
	buf_add_char(&division->result, ' ');
	buf_add(&division->result, result->arguments);
}

/* A FETCH may be refused over one message, and the others are still wanted. */
bool imap_division_take(struct imap_division *division, const struct imap_response *result)
{
	bool ok = imap_response_is_ok(result);

	gather_code(division, result);
	if (!division->failed && (!ok || result->code.len > 0 || !division->has_code))
		keep_result(division, result);
	division->has_code |= result->code.len > 0;
	division->failed |= !ok;
	division->succeeded += ok;
	return division->sent < division->sets.len &&
	       (ok || (division->verb == VERB_FETCH && slice_is(result->name, "NO")));
}

void imap_division_result(const struct imap_division *division, struct buf *out)
{
	bool changes = division->verb != VERB_FETCH && division->verb != VERB_SEARCH;

	if (!division->failed && division->sources.len > 0)
		buf_printf(out, "OK [COPYUID %u %.*s %.*s] Completed", division->uidvalidity,
			   SLICE_ARG(buf_slice(&division->sources)),
			   SLICE_ARG(buf_slice(&division->copies)));
	else if (!division->failed && division->modified.len > 0)
		buf_printf(out, "OK [MODIFIED %.*s] Some messages had changed",
			   SLICE_ARG(buf_slice(&division->modified)));
	else
		buf_add(out, buf_slice(&division->result));
	if (division->failed && division->succeeded > 0 && changes)
		buf_add_str(out, " (it had to be done in parts, and the first ones were done)");
}
