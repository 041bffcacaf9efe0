/*
 * What crosses the socket between the loop and a worker. Each way, a frame is a head of one byte
 * and two lengths, and then that many bytes of each of its two parts.
 *
 *	to the worker	FRAME_START, the user's keys	first, and once
 *			or FRAME_START_LARGE		the same, with more memory (pool.h)
 *			a job_kind, its arguments and its message
 *			FRAME_GROUP			several jobs: see group.h
 *			FRAME_ANSWER			after each FRAME_ASKING
 *	from it		FRAME_READY			it is confined, and has met no mail yet
 *			FRAME_ASKING, a question	see job_ask()
 *			FRAME_DONE, the reply and the message
 *			FRAME_FAILED, the error's text
 *			FRAME_GROUP			those two, for the jobs of a group
 */
#ifndef PROXY_JOBS_FRAME_H
#define PROXY_JOBS_FRAME_H

#include "util/alloc.h"
#include "util/pack.h"

#define FRAME_FD 3
#define FRAME_HEAD_SIZE 9
#define FRAME_PARTS 2
/* A worker that announces a larger part is taken for broken. */
#define FRAME_MAX_PART (512 * MIB)
/* Each end asks for a send buffer of this size, so that a group is written at once. */
#define FRAME_SOCKET_BUFFER (512 * 1024)

enum frame_type {
	FRAME_START = 0x80,
	FRAME_READY,
	FRAME_DONE,
	FRAME_FAILED,
	FRAME_START_LARGE,
	FRAME_ASKING,
	FRAME_ANSWER,
	FRAME_GROUP,
};

struct frame_head {
	uint8_t type;
	size_t sizes[FRAME_PARTS];
};

static inline void frame_head_pack(struct buf *out, uint8_t type, size_t first, size_t second)
{
	pack_u8(out, type);
	pack_u32(out, (uint32_t)MIN_OF(first, UINT32_MAX));
	pack_u32(out, (uint32_t)MIN_OF(second, UINT32_MAX));
}

static inline bool frame_head_unpack(struct slice bytes, struct frame_head *head_r)
{
	struct unpack in = unpack_start(bytes);

	head_r->type = unpack_u8(&in);
	head_r->sizes[0] = unpack_u32(&in);
	head_r->sizes[1] = unpack_u32(&in);
	return unpack_done(&in) && MAX_OF(head_r->sizes[0], head_r->sizes[1]) <= FRAME_MAX_PART;
}

#endif
