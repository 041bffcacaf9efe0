/*
 * What crosses the socket between the loop and a worker. Each way, a frame is a head of one byte
 * and two lengths, and then that many bytes of each of its two parts.
 *
 *	to the worker	WIRE_START, the user's keys	first, and once
 *			a job_kind, its arguments and its message
 *	from it		WIRE_READY			it is confined, and has met no mail yet
 *			WIRE_DONE, the reply and the message
 *			WIRE_FAILED, the error's text
 */
#ifndef PROXY_WORKER_WIRE_H
#define PROXY_WORKER_WIRE_H

#include "util/alloc.h"
#include "util/pack.h"

#define WIRE_FD 3
#define WIRE_HEAD_SIZE 9
#define WIRE_PARTS 2
/* A worker that announces a larger part is taken for broken. */
#define WIRE_MAX_PART (512 * MIB)

enum wire_type {
	WIRE_START = 0x80,
	WIRE_READY,
	WIRE_DONE,
	WIRE_FAILED,
};

struct wire_head {
	uint8_t type;
	size_t sizes[WIRE_PARTS];
};

static inline void wire_head_pack(struct buf *out, uint8_t type, size_t first, size_t second)
{
	pack_u8(out, type);
	pack_u32(out, (uint32_t)MIN_OF(first, UINT32_MAX));
	pack_u32(out, (uint32_t)MIN_OF(second, UINT32_MAX));
}

static inline bool wire_head_unpack(struct slice bytes, struct wire_head *head_r)
{
	struct unpack in = unpack_start(bytes);

	head_r->type = unpack_u8(&in);
	head_r->sizes[0] = unpack_u32(&in);
	head_r->sizes[1] = unpack_u32(&in);
	return unpack_done(&in) && MAX_OF(head_r->sizes[0], head_r->sizes[1]) <= WIRE_MAX_PART;
}

#endif
