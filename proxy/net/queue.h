/* Bytes on their way through a connection: added at the back, taken from the front. */
#ifndef PROXY_NET_QUEUE_H
#define PROXY_NET_QUEUE_H

#include "util/alloc.h"
#include "util/buf.h"

/* All zeroes is an empty queue. */
struct queue {
	struct buf buf; /* append here */
	size_t taken;
};

static inline struct slice queue_slice(const struct queue *queue)
{
	return slice_skip(buf_slice(&queue->buf), queue->taken);
}

static inline size_t queue_len(const struct queue *queue)
{
	return queue->buf.len - queue->taken;
}

/* Moves no bytes. */
static inline void queue_take(struct queue *queue, size_t len)
{
	queue->taken += MIN_OF(len, queue_len(queue));
}

/* Reuses the room of what was taken, once that costs no more than taking it did. */
static inline void queue_compact(struct queue *queue)
{
	if (queue->taken >= queue_len(queue)) {
		buf_consume(&queue->buf, queue->taken);
		queue->taken = 0;
	}
}

/* Gives memory back if most of it is unused, and all of it if the queue is empty. */
static inline void queue_shrink(struct queue *queue)
{
	struct buf rest = {0};

	if (queue_len(queue) > queue->buf.capacity / 8)
		return;
	buf_add(&rest, queue_slice(queue));
	buf_free(&queue->buf);
	*queue = (struct queue){.buf = rest};
}

#endif
