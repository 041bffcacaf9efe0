/* The two jobs that every outgoing message passes through. */
#include "proxy/jobs/compose_format.h"
#include "proxy/jobs/job.h"

bool job_inspect(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
		 struct error *error_r)
{
	struct inspection inspection;

	(void)keyring;
	(void)args;
	(void)error_r;
	inspect_message(buf_slice(message), &inspection);
	compose_format_pack_inspection(&inspection, reply);
	inspection_free(&inspection);
	buf_free(message);
	return true;
}

bool job_compose(struct keyring *keyring, struct slice args, struct buf *message, struct buf *reply,
		 struct error *error_r)
{
	struct compose_request request;
	struct compose_result result = {0};
	bool ok = (compose_format_unpack_request(args, &request) ||
		   error_set(error_r, "the request to compose is malformed")) &&
		  compose_message(keyring, &request, buf_slice(message), &result, error_r);

	buf_free(message);
	if (ok)
		compose_format_pack_result(&result, reply);
	if (ok && result.outcome != COMPOSE_REFUSED)
		*message = buf_take(&result.bytes);
	compose_result_free(&result);
	compose_format_request_free(&request);
	return ok;
}
