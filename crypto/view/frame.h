/* A multipart/mixed of our own around the body, for what the view adds before and after it. */
#ifndef CRYPTO_VIEW_FRAME_H
#define CRYPTO_VIEW_FRAME_H

#include "util/alloc.h"
#include "util/buf.h"

/* Whole MIME parts, none of which has a line that starts with "--". All zeroes is empty. */
struct frame {
	ARRAY(struct buf) before;
	ARRAY(struct buf) after;
};

bool frame_is_empty(const struct frame *frame);

/* Adds our own words, in ASCII, before the body. */
void frame_add_notice(struct frame *frame, struct slice notice);

/* Appends a sender's words, in UTF-8, as a part that is fit for a frame. */
void frame_write_text(struct buf *part, struct slice text);

/* Appends Content-Type, the empty line and the parts. `body` is a whole MIME part. */
void frame_write(struct buf *out, const struct frame *frame, struct slice body);

void frame_free(struct frame *frame);

#endif
