/* The jobs that tell whether a message has a better view today than the one that it was given. */
#ifndef PROXY_JOBS_REVIEW_FORMAT_H
#define PROXY_JOBS_REVIEW_FORMAT_H

#include "util/buf.h"
#include "util/digest.h"

enum review_outcome {
	REVIEW_SAME,
	REVIEW_DIFFERS,
	REVIEW_LOCKED, /* it cannot be told until a person unlocks a key */
	REVIEW_OUTCOMES,
};

/*
 * JOB_REVIEW takes a render_order, whose `pinned` is empty if the message has been served as it is
 * stored, and replies with this. The slices point into the packed form.
 */
struct review_result {
	enum review_outcome outcome;
	struct digest digest; /* of the stored bytes */
	struct slice verdict; /* these two are today's, with REVIEW_SAME; the first may be empty */
	struct slice notes;
	struct slice cause; /* with REVIEW_LOCKED */
};

void review_result_pack(struct buf *out, const struct review_result *result);
bool review_result_unpack(struct slice packed, struct review_result *result_r);

#endif
