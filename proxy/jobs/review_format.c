/* The reply of JOB_REVIEW. */
#include "proxy/jobs/review_format.h"

#include "util/pack.h"

void review_result_pack(struct buf *out, const struct review_result *result)
{
	pack_u8(out, (uint8_t)result->outcome);
	buf_add(out, digest_slice(&result->digest));
	pack_bytes(out, result->verdict);
	pack_bytes(out, result->notes);
	pack_bytes(out, result->cause);
}

bool review_result_unpack(struct slice packed, struct review_result *result_r)
{
	struct unpack in = unpack_start(packed);

	result_r->outcome = unpack_u8(&in);
	result_r->digest = digest_from(unpack_raw(&in, DIGEST_SIZE));
	result_r->verdict = unpack_bytes(&in);
	result_r->notes = unpack_bytes(&in);
	result_r->cause = unpack_bytes(&in);
	return unpack_done(&in) && result_r->outcome < REVIEW_OUTCOMES;
}
