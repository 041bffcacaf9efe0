/* The second part of a FRAME_GROUP: several jobs, or their replies, each as if it were a frame. */
#ifndef PROXY_JOBS_GROUP_H
#define PROXY_JOBS_GROUP_H

#include "proxy/jobs/frame.h"

/* Of the jobs. It is about what a socket takes without making the sender wait. */
#define GROUP_MAX_BYTES (320 * KIB)
/* A worker leaves out the reply that would pass this, and the jobs that follow. */
#define GROUP_MAX_REPLY_BYTES (4 * GROUP_MAX_BYTES)

struct group_member {
	uint8_t type;
	struct slice parts[FRAME_PARTS];
};

static inline void group_add(struct buf *group, uint8_t type, struct slice first,
			     struct slice second)
{
	frame_head_pack(group, type, first.len, second.len);
	buf_add(group, first);
	buf_add(group, second);
}

/* False at the end, or if the group is malformed: unpack_done() tells which. */
static inline bool group_next(struct unpack *in, struct group_member *member_r)
{
	struct frame_head head;

	if (!unpack_more(in))
		return false;
	if (!frame_head_unpack(unpack_raw(in, FRAME_HEAD_SIZE), &head))
		in->failed = true;
	member_r->type = head.type;
	for (size_t i = 0; i < FRAME_PARTS; i++)
		member_r->parts[i] = unpack_raw(in, head.sizes[i]);
	return !in->failed;
}

static inline void group_member_copy(const struct group_member *member,
				     struct buf parts[FRAME_PARTS])
{
	for (size_t i = 0; i < FRAME_PARTS; i++)
		buf_add(&parts[i], member->parts[i]);
}

#endif
